package main

import (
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
	"example.com/quasicast/dbqt"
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

// runJob runs work with progress bars, and then prints its report. Work that
// ends incomplete has both a report and an error.
func runJob[R interface {
	comparable
	fmt.Stringer
}](cmd *cobra.Command, planning dbqt.Options, work func(*job.Job) (R, error)) error {
	bar := newProgress(cmd)
	r, err := work(&job.Job{Stdin: cmd.InOrStdin(), Stdout: cmd.OutOrStdout(), Planning: planning, Progress: bar.show, Logger: newLogger(cmd, bar, slog.LevelInfo)})
	bar.clear()
	var none R
	if r == none {
		return err
	}
	if printErr := printReport(cmd, r); err == nil {
		return printErr
	}
	return err
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// A progress draws a bar for the current stage, if standard error is a
// terminal. It is safe for concurrent use.
type progress struct {
	terminal io.Writer // nil if there is none

	mu    sync.Mutex
	stage string
	total int64
	bar   *progressbar.ProgressBar
}

func newProgress(cmd *cobra.Command) *progress {
	if w := cmd.ErrOrStderr(); isTerminal(w) {
		return &progress{terminal: w}
	}
	return &progress{}
}

// show draws the bar. A terminal that cannot be written is no reason to stop.
func (p *progress) show(stage string, done, total int64) {
	if p.terminal == nil || total <= 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar == nil || stage != p.stage || total != p.total {
		p.erase()
		p.stage, p.total = stage, total
		p.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(p.terminal), progressbar.OptionSetDescription(escape.Text(stage)),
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
