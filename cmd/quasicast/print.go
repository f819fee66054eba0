package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"example.com/quasicast/cmd/quasicast/internal/job"
	"example.com/quasicast/internal/escape"
)

func wantsJSON(cmd *cobra.Command) bool {
	on, _ := cmd.Flags().GetBool("json") // the root command defines it
	return on
}

// printReport prints a report as text or JSON. It goes to standard error if
// the command's data goes to standard output.
func printReport(cmd *cobra.Command, r fmt.Stringer) error {
	w := cmd.OutOrStdout()
	if out := cmd.Flags().Lookup("output"); out != nil && out.Value.String() == job.Pipe {
		w = cmd.ErrOrStderr()
	}
	if !wantsJSON(cmd) {
		_, err := io.WriteString(w, r.String())
		return err
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(r)
}

// runJob turns work into a command's RunE, which shows progress bars and then prints the
// report. Work that ends incomplete returns both a report and an error.
func runJob[R interface {
	comparable
	fmt.Stringer
}](work func(cmd *cobra.Command, j *job.Job, args []string) (R, error)) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		bar := newProgress(cmd.ErrOrStderr())
		r, err := work(cmd, &job.Job{Stdin: cmd.InOrStdin(), Stdout: cmd.OutOrStdout(), Progress: bar.show, Logger: newLogger(bar, slog.LevelInfo)}, args)
		bar.clear()
		var none R
		if r == none {
			return err
		}
		return cmp.Or(err, printReport(cmd, r))
	}
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// A progress draws a bar for the current stage, if standard error is a
// terminal. It is safe for concurrent use.
type progress struct {
	stderr   io.Writer
	terminal bool

	mu    sync.Mutex
	stage string
	total int64
	bar   *progressbar.ProgressBar
}

func newProgress(stderr io.Writer) *progress {
	return &progress{stderr: stderr, terminal: isTerminal(stderr)}
}

// show draws the bar. Errors in writing to the terminal are ignored, so that the work goes on.
func (p *progress) show(stage string, done, total int64) {
	if !p.terminal || total <= 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar == nil || stage != p.stage || total != p.total {
		p.erase()
		p.stage, p.total = stage, total
		p.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(p.stderr), progressbar.OptionSetDescription(escape.Text(stage)),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
	}
	_ = p.bar.Set64(done)
}

// clear removes the bar, so that a line can be printed. The next show draws it anew.
func (p *progress) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.erase()
}

func (p *progress) erase() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}
