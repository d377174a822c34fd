package frozen

import (
	"errors"
	"go/ast"
	"go/build"
	"go/parser"
	"go/token"
	"go/types"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const module = "github.com/ecall-ua/ecall-ua/"

// loader reads declarations from source, so it needs no compiler and works for any GOARCH. To be
// quick it follows only the imports of public packages, and none to a dependency. A type that it
// has not seen reads "invalid type".
type loader struct {
	t              *testing.T
	root, standard string // the folders of the module and of the standard library
	files          *token.FileSet
	loaded         map[string]*types.Package
}

func newLoader(t *testing.T, root string) *loader {
	goroot, err := exec.Command("go", "env", "GOROOT").Output() // a binary built with -trimpath does not know it
	if err != nil {
		t.Fatalf("go env GOROOT: %v", err)
	}
	return &loader{
		t: t, root: root, standard: filepath.Join(strings.TrimSpace(string(goroot)), "src"),
		files: token.NewFileSet(), loaded: map[string]*types.Package{},
	}
}

// Import implements [types.Importer].
func (l *loader) Import(path string) (*types.Package, error) {
	host, _, _ := strings.Cut(path, "/")
	switch {
	case path == "unsafe":
		return types.Unsafe, nil
	case strings.Contains(host, ".") && !strings.HasPrefix(path, module):
		return nil, errors.New("dependencies are not read")
	}
	return l.load(path), nil
}

func (l *loader) load(path string) *types.Package {
	if pkg := l.loaded[path]; pkg != nil {
		return pkg
	}
	config := types.Config{IgnoreFuncBodies: true, Error: func(error) {}} // imports that are not followed are errors
	dir := filepath.Join(l.standard, path)
	if name, ours := strings.CutPrefix(path, module); ours {
		dir = filepath.Join(l.root, name)
		if !strings.HasPrefix(name, "internal/") {
			config.Importer = l
		}
	}
	l.loaded[path], _ = config.Check(path, l.files, l.parse(dir), nil)
	return l.loaded[path]
}

func (l *loader) parse(dir string) []*ast.File {
	pkg, err := build.ImportDir(dir, 0)
	if err != nil {
		l.t.Fatal(err)
	}
	var files []*ast.File
	for _, name := range pkg.GoFiles {
		file, err := parser.ParseFile(l.files, filepath.Join(dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			l.t.Fatal(err)
		}
		files = append(files, file)
	}
	return files
}
