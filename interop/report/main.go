// Report turns the output of go tool test2json into the table that ends interop/run, and into
// JUnit XML. It exits with 1 unless some scenario ran and all passed.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"text/tabwriter"
)

func main() {
	junit := flag.String("junit", "", "write JUnit XML to this `file`")
	flag.Parse()
	if err := report(os.Stdin, os.Stdout, *junit); err != nil {
		if !errors.Is(err, errFailed) {
			fmt.Fprintln(os.Stderr, "interop/run:", err)
		}
		os.Exit(1)
	}
}

var errFailed = errors.New("a scenario failed")

func report(events io.Reader, w io.Writer, junit string) error {
	rows, err := read(events)
	if err != nil {
		return err
	}
	for _, r := range rows {
		if !r.passed() {
			fmt.Fprintf(w, "==== %s\n%s\n", r.scenario(), r.output)
		}
	}

	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "PEER\tSCENARIO\tRESULT\tTIME")
	for _, r := range rows {
		fmt.Fprintf(table, "%s\t%s\t%s\t%.1fs\n", r.peer(), r.scenario(), r.result, r.seconds)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	failed := failures(rows)
	fmt.Fprintf(w, "\n%d passed, %d failed\n", len(rows)-failed, failed)

	if junit != "" {
		if err := writeJUnit(junit, rows); err != nil {
			return fmt.Errorf("--junit: %w", err)
		}
	}
	if failed > 0 {
		return errFailed
	}
	return nil
}

func failures(rows []*row) (n int) {
	for _, r := range rows {
		if !r.passed() {
			n++
		}
	}
	return n
}
