package disk

import (
	"path"
	"sync"
)

// This file lets tests watch the calls that read or change a folder, and make them fail.
// Without a hook, each call costs one test for nil.

// An Op is a kind of call to the disk.
type Op uint8

// The calls that a [Hook] sees.
const (
	Create     Op = iota // a file, a folder or a link
	Write                // bytes, or the size
	Move                 // from Path to To
	Remove               // a file or an empty folder
	Sync                 // a file's bytes, or a folder's names
	SyncVolume           // everything
	SetMode
	SetTime
	Read // the bytes from Start up to End; the only call that changes nothing
)

// An Event is a call that is about to be made. Paths are relative to the top folder,
// with slashes. That of an open file is the one that it was opened by.
type Event struct {
	Op         Op
	Path, To   string
	Start, End int64
}

// A Hook sees each call, and fails it by returning an error.
type Hook func(Event) error

var hooks sync.Map // by the path of a top folder

// Watch sets the hook that [Open] gives to a top folder of exactly this path, until stop
// is called. A folder that is open by then keeps it.
func Watch(top string, hook Hook) (stop func()) {
	hooks.Store(top, hook)
	return func() { hooks.Delete(top) }
}

// A watcher is the hook of an open folder or file, if any, and its path for the events.
type watcher struct {
	hook Hook
	path string
}

func topWatcher(top string) watcher {
	found, _ := hooks.Load(top)
	hook, _ := found.(Hook)
	return watcher{hook, "."}
}

func (p watcher) at(name string) watcher {
	if p.hook == nil {
		return watcher{}
	}
	return watcher{p.hook, path.Join(p.path, name)}
}

// do makes a call, unless the hook fails it.
func (p watcher) do(op Op, call func() error) error {
	if err := p.notify(op); err != nil {
		return err
	}
	return call()
}

func (p watcher) notify(op Op) error { return p.notifyEvent(Event{Op: op}) }

func (p watcher) notifyRead(offset, n int64) error {
	return p.notifyEvent(Event{Op: Read, Start: offset, End: offset + n})
}

func (p watcher) notifyEvent(e Event) error {
	if p.hook == nil {
		return nil
	}
	e.Path = p.path
	return p.hook(e)
}
