package docs

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// read returns the text of every file in the repository with that ending, by path.
func read(t *testing.T, suffix string) map[string]string {
	texts := map[string]string{}
	require.NoError(t, filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, suffix) {
			return err
		}
		text, err := os.ReadFile(path)
		texts[path] = string(text)
		return err
	}))
	require.NotEmpty(t, texts)
	return texts
}

func matches(pattern, text string) []string {
	var found []string
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

func TestPagesNameOnlyCodeThatExists(t *testing.T) {
	tests := map[string]bool{}
	for _, text := range read(t, "_test.go") {
		for _, name := range matches(`(?m)^func (\w+)\(`, text) {
			tests[name] = true
		}
	}
	for page, text := range read(t, ".md") {
		for _, name := range matches("`((?:Test|Benchmark)[A-Z0-9]\\w+)`", text) {
			assert.True(t, tests[name], "%s names %s", page, name)
		}
		for _, path := range matches("`(\\w+/[\\w/]+\\.go)`", text) {
			assert.FileExists(t, filepath.Join("..", path), page)
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	pages := read(t, ".md")
	slug := strings.NewReplacer(" ", "-", "`", "", ":", "", ",", "", ".", "", "'", "")
	for page, text := range pages {
		for _, link := range matches(`\]\(([^):]+)\)`, text) {
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			_, err := os.Stat(target)
			assert.NoError(t, err, page)
			if anchor != "" {
				var anchors []string
				for _, heading := range matches(`(?m)^#+ (.+)$`, pages[target]) {
					anchors = append(anchors, slug.Replace(strings.ToLower(heading)))
				}
				assert.Contains(t, anchors, anchor, "%s links to %s", page, link)
			}
		}
	}
}
