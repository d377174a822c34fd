package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
)

type junitSuite struct {
	XMLName  xml.Name    `xml:"testsuite"`
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Cases    []junitCase `xml:"testcase"`
}

type junitCase struct {
	Peer     string        `xml:"classname,attr"`
	Scenario string        `xml:"name,attr"`
	Seconds  float64       `xml:"time,attr"`
	Failure  *junitFailure `xml:"failure"`
}

type junitFailure struct {
	Result result `xml:"message,attr"`
	Output string `xml:",chardata"`
}

func writeJUnit(path string, rows []*row) error {
	suite := junitSuite{Name: "interop", Tests: len(rows), Failures: failures(rows)}
	for _, r := range rows {
		c := junitCase{Peer: r.peer(), Scenario: r.scenario(), Seconds: r.seconds}
		if !r.passed() {
			c.Failure = &junitFailure{r.result, string(r.output)}
		}
		suite.Cases = append(suite.Cases, c)
	}
	data, err := xml.MarshalIndent(suite, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(xml.Header+string(data)+"\n"), 0o644)
}
