package exchange_test

import (
	"context"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/testkit/modeldisk"
	"example.com/quasicast/internal/testkit/testdir"
)

// This file has the users of the model test: a folder or a store, and its bad luck.

// A subject is a user's data, as the world outside the exchange sees it.
type subject interface {
	join(ctx context.Context, cfg exchange.Config, luck *badLuck) error
	put(name, content string)
	remove(name string)
	// look returns the content by name, and the contents of the working files.
	look() (named testdir.Tree, working []string)
}

// badLuck decides which calls to one user's disk or store fail, during one run.
type badLuck struct {
	mu sync.Mutex
	// timeouts has how many more reads of a name time out.
	timeouts map[string]int
	// badSectors has the offset in a name at which reads fail, until it is written anew.
	badSectors map[string]int64
	// room and life count the changes until the disk is full, and until the process is
	// killed. They do not run out from below 0.
	room, life int
	kill       func()
	powerCut   bool // follows the kill

	// onRead and onStore are told of a name that is about to be read, or to get its content.
	onRead, onStore func(name string)
}

func goodLuck() *badLuck {
	ignore := func(string) {}
	return &badLuck{timeouts: map[string]int{}, badSectors: map[string]int64{}, room: -1, life: -1, onRead: ignore, onStore: ignore}
}

func (l *badLuck) strike(e disk.Event) error {
	if e.Op == disk.Read {
		l.onRead(e.Path)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	sector, bad := l.badSectors[e.Path]
	switch {
	case l.life == 0:
		l.kill()
		return syscall.EBADF
	case e.Op == disk.Read && l.timeouts[e.Path] > 0:
		l.timeouts[e.Path]--
		return syscall.ETIMEDOUT
	case e.Op == disk.Read && bad && e.Start <= sector && sector < e.End:
		return syscall.EIO
	case e.Op == disk.Read:
		return nil
	case e.Op == disk.Create || e.Op == disk.Write:
		if l.room == 0 {
			return syscall.ENOSPC
		}
		l.room--
	case e.Op == disk.Move && !strings.Contains(e.To, manifest.WorkPrefix):
		delete(l.badSectors, e.To)
		l.onStore(e.To)
	}
	l.life--
	return nil
}

// renew notes that a name has been written from outside.
func (l *badLuck) renew(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.timeouts, name)
	delete(l.badSectors, name)
}

type folderSubject struct {
	*testing.T
	dir  string
	puts int64
}

func (f *folderSubject) join(ctx context.Context, cfg exchange.Config, luck *badLuck) error {
	model := modeldisk.New(f.dir)
	defer disk.Watch(f.dir, func(e disk.Event) error {
		if err := luck.strike(e); err != nil {
			return err
		}
		return model.Watch(e)
	})()
	defer disk.Watch(cfg.Backup, luck.strike)()
	_, err := exchange.JoinFolder(ctx, cfg, f.dir)
	if luck.life == 0 && luck.powerCut {
		model.Cut(f)
	}
	// A killed run could not mark its stages as given up, and this process lives on.
	for _, pattern := range []string{"", "*", "*/*"} {
		stages, _ := filepath.Glob(filepath.Join(f.dir, pattern, manifest.WorkPrefix+"-stage-*"))
		for _, stage := range stages {
			unmarked, _, _ := strings.Cut(filepath.Base(stage)[1:], ".")
			if ended := filepath.Join(filepath.Dir(stage), "."+unmarked+".0.0.0"); ended != stage {
				require.NoError(f, os.Rename(stage, ended))
			}
		}
	}
	return err
}

// put gives each content a time of its own, as the real clock hardly moves during a test.
func (f *folderSubject) put(name, content string) {
	testdir.Write(f, f.dir, testdir.Tree{name: content})
	f.puts++
	require.NoError(f, os.Chtimes(filepath.Join(f.dir, name), time.Time{}, time.Unix(1e9+f.puts, 0)))
}

func (f *folderSubject) remove(name string) {
	require.NoError(f, os.Remove(filepath.Join(f.dir, name)))
}

func (f *folderSubject) look() (named testdir.Tree, working []string) {
	named = testdir.Read(f, f.dir)
	maps.DeleteFunc(named, func(name, content string) bool {
		if strings.Contains(name, manifest.WorkPrefix) {
			working = append(working, content)
			return true
		}
		return strings.HasSuffix(name, "/")
	})
	return named, working
}

// A storeSubject is a store whose reads take time, so that edits can come between its calls.
type storeSubject struct {
	digests bool
	luck    *badLuck

	mu      sync.Mutex
	objects testdir.Tree
}

func (s *storeSubject) join(ctx context.Context, cfg exchange.Config, luck *badLuck) error {
	s.luck = luck
	_, err := exchange.Join(ctx, cfg, s)
	return err
}

func (s *storeSubject) put(name, content string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.objects[name] = content
}

func (s *storeSubject) remove(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.objects, name)
}

func (s *storeSubject) look() (named testdir.Tree, _ []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.objects), nil
}

func (s *storeSubject) List(context.Context) (map[string]int, error) {
	objects, _ := s.look()
	sizes := map[string]int{}
	for name, content := range objects {
		sizes[name] = len(content)
	}
	return sizes, nil
}

func (s *storeSubject) Digests(context.Context) (map[string]exchange.Digest, error) {
	objects, _ := s.look()
	digests := map[string]exchange.Digest{}
	for name, content := range objects {
		if s.digests {
			digests[name] = exchange.Sum([]byte(content))
		}
	}
	return digests, nil
}

func (s *storeSubject) Read(name string, buf []byte) ([]byte, error) {
	time.Sleep(time.Millisecond)
	if err := s.luck.strike(disk.Event{Op: disk.Read, Path: name, End: int64(len(buf))}); err != nil {
		return nil, err
	}
	objects, _ := s.look()
	content, ok := objects[name]
	if !ok {
		return nil, fs.ErrNotExist
	}
	return append(buf[:0], content...), nil
}

func (s *storeSubject) Write(name string, data []byte) error {
	err := s.luck.strike(disk.Event{Op: disk.Write, Path: name})
	if err == nil {
		err = s.luck.strike(disk.Event{Op: disk.Move, To: name})
	}
	if err == nil {
		s.put(name, string(data))
	}
	time.Sleep(time.Millisecond)
	return err
}
