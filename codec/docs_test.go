package codec_test

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDocsShowTheRunnableExamples(t *testing.T) {
	words := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	for page, example := range map[string]string{"../README.md": "example_test.go", "../docs/embedding.md": "example_storage_test.go"} {
		doc, err := os.ReadFile(page)
		require.NoError(t, err)
		source, err := os.ReadFile(example)
		require.NoError(t, err)
		blocks := strings.Split(string(doc), "```go")
		shown, _, _ := strings.Cut(blocks[len(blocks)-1], "```")
		require.NotEmpty(t, words(shown), page)
		require.Contains(t, words(string(source)), words(shown), page)
	}
}
