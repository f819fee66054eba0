package layers

import (
	"io/fs"
	"os"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// mention matches `dir/file.go` and `Type.Name` in `dir/file.go`.
var mention = regexp.MustCompile("(?:`(?:\\w+\\.)?(\\w+)`\\s+in\\s+)?`([\\w/]+/\\w+\\.go)`")

func TestTheGuideNamesCodeThatExists(t *testing.T) {
	root := os.DirFS("../../..")
	guide, err := fs.ReadFile(root, "docs/development.md")
	require.NoError(t, err)
	mentions := mention.FindAllStringSubmatch(string(guide), -1)
	require.NotEmpty(t, mentions)
	for _, m := range mentions {
		name, file := m[1], m[2]
		source, err := fs.ReadFile(root, file)
		if assert.NoError(t, err) && name != "" {
			declared := regexp.MustCompile(`(?m)^(func|type) (\(.*?\) )?` + name + `\b`).Match(source)
			assert.True(t, declared, "%s is not declared in %s", name, file)
		}
	}
}
