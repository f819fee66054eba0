package exchange_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/testkit/history"
	"example.com/quasicast/internal/testkit/testdir"
	"example.com/quasicast/store"
)

// The model test plays histories on folders and on stores: copies that have gone wrong,
// and runs with any settings, during which reads fail, disks fill, processes are killed,
// and names are edited and removed. It judges each run by the bytes before and after it,
// and knows nothing of plans.
//
// It spares the product only what no program could see. An edit comes while all peers
// wait, or just before its name is read, and so never between the last look at a name and
// its write. A Store has no conditional write, so it gets no new names during a run. One
// without digests gets no edit that keeps the size.

func TestNoHistoryLosesAGoodByte(t *testing.T) {
	count, seen := 300, map[string]int{}
	if testing.Short() {
		count = 30
	}
	for seed := range count {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { playHistory(t, history.Seeded(seed, 256), seen) })
	}
	t.Log(seen)
	if testing.Short() || t.Failed() {
		return
	}
	for _, kind := range []string{"folders", "stores"} {
		for _, what := range []string{"success", "failure", "edit", "replacement", "kill"} {
			assert.Greater(t, seen[kind+": "+what], 10, "the histories have too little of %s: %s", kind, what)
		}
	}
	assert.Greater(t, seen["folders: removal"], 10)
}

func FuzzHistories(f *testing.F) {
	for seed := range 4 {
		f.Add([]byte(history.Seeded(seed, 256)))
	}
	f.Fuzz(func(t *testing.T, choices []byte) { playHistory(t, choices, map[string]int{}) })
}

// A trial is one history.
type trial struct {
	*testing.T
	history.Script
	folders, digests bool
	subjects         []subject
	seen             map[string]int
	// reference lists good, and is nil for stores.
	good      testdir.Tree
	reference *store.Inventory
}

var goodTree = sync.OnceValue(history.Good)

func playHistory(t *testing.T, script history.Script, seen map[string]int) {
	synctest.Test(t, func(t *testing.T) {
		tr := &trial{T: t, Script: script, good: goodTree(), seen: seen}
		tr.folders, tr.digests = tr.Choose(2) == 0, tr.Choose(2) == 0
		for i := range 2 + tr.Choose(2) {
			var s subject = &storeSubject{digests: tr.digests, objects: testdir.Tree{}}
			if tr.folders {
				s = &folderSubject{T: t, dir: t.TempDir()}
			}
			tree := tr.Copy(fmt.Sprint(i), tr.good)
			for _, name := range slices.Sorted(maps.Keys(tree)) {
				s.put(name, tree[name])
			}
			tr.subjects = append(tr.subjects, s)
		}
		if tr.folders {
			var err error
			tr.reference, err = store.Scan(t.Context(), testdir.Write(t, t.TempDir(), tr.good), "good", nil)
			require.NoError(t, err)
		}
		for range 1 + tr.Choose(2) {
			tr.newAttempt().draw().play()
		}
		// Whatever came before, a run with luck makes all alike. The source gains what
		// it lacks, so that may take the word of each in turn.
		for source := range tr.subjects {
			last := tr.newAttempt()
			last.cfg.Source, last.cfg.KeepGoing = last.users[source].cfg.Name, true
			if last.play(); last.users[0].err == nil {
				return
			}
			require.Less(t, source, len(tr.subjects)-1, last.users[0].err)
		}
	})
}

func (tr *trial) count(what string) {
	tr.seen[map[bool]string{true: "folders: ", false: "stores: "}[tr.folders]+what]++
}

// An attempt is one run of all users.
type attempt struct {
	*trial
	cfg   exchange.Config // what all have in common
	users []*actor
	edits []*edit // in the order of their times
	start time.Time

	mu sync.Mutex
	// needed is when the last peer started, or a name last got its content. The run
	// looks at every name after that.
	needed time.Time
}

// An actor is one user during one run.
type actor struct {
	subject
	cfg   exchange.Config
	luck  *badLuck
	delay time.Duration
	err   error

	before, after testdir.Tree
	badSectors    map[string]int64 // at the start
	stored        map[string]bool  // the names that the run has written, if only with the same bytes
}

// An edit is a change from outside, after the user's listing.
type edit struct {
	user   *actor
	name   string
	kind   int
	after  time.Duration // the start of the run
	atRead bool          // it then waits for the next read of the name

	done     time.Time
	was, now string
	removed  bool
}

func (tr *trial) newAttempt() *attempt {
	a := &attempt{trial: tr}
	g := newGroup(uint64(tr.Choose(256)), len(tr.subjects))
	g.hub.maxMessage = 32 << 10
	for i, s := range tr.subjects {
		u := &actor{subject: s, cfg: g.peers[i].cfg, luck: goodLuck(), stored: map[string]bool{}}
		u.before, _ = s.look()
		a.users = append(a.users, u)
	}
	return a
}

func (a *attempt) anyUser() *actor { return a.users[a.Choose(len(a.users))] }

// anyCopy prefers one that has gone wrong, since two faults in one place are the hard case.
func (a *attempt) anyCopy() (u *actor, name string) {
	for range 4 {
		if u, name = a.anyUser(), a.AnyName(); u.before[name] != a.good[name] {
			break
		}
	}
	return u, name
}

// draw chooses the settings, and what goes wrong.
func (a *attempt) draw() *attempt {
	switch authority := a.Choose(4); {
	case authority >= 2 && a.folders:
		a.cfg.Reference = a.reference
	case authority == 1 || authority == 2:
		a.cfg.Source = a.anyUser().cfg.Name
	}
	a.cfg.Mirror = a.Choose(2) == 1 && a.folders && a.authority() != nil
	a.cfg.KeepGoing, a.cfg.DryRun = a.Choose(3) > 0, a.Choose(16) == 1
	if a.Choose(8) == 1 {
		a.cfg.SendOnly = []string{a.anyUser().cfg.Name}
	}
	for _, u := range a.users {
		if u.delay = time.Duration(a.Choose(2)*a.Choose(8)) * time.Millisecond; a.Choose(3) == 1 && a.folders {
			u.cfg.Backup = a.TempDir()
		}
	}
	for range a.Choose(5) {
		switch u, name := a.anyCopy(); a.Choose(10) {
		case 0, 8, 9:
			u.luck.timeouts[name] = []int{1, 2, 1000}[a.Choose(3)]
		case 1:
			if size := len(u.before[name]); size > 0 {
				u.luck.badSectors[name] = int64(size * a.Choose(256) / 256)
			}
		case 2:
			u.luck.room = a.Choose(2) * a.Choose(12)
		case 3:
			u.luck.life, u.luck.powerCut = a.Choose(2)*a.Choose(40), a.Choose(2) == 1
		default:
			if !slices.ContainsFunc(a.edits, func(e *edit) bool { return e.user == u && e.name == name }) {
				after := u.delay + time.Duration(1+a.Choose(2)*a.Choose(80))*time.Millisecond/4
				a.edits = append(a.edits, &edit{user: u, name: name, kind: a.Choose(3), after: after, atRead: a.Choose(4) == 1})
			}
		}
	}
	slices.SortStableFunc(a.edits, func(x, y *edit) int { return int(x.after - y.after) })
	for _, e := range a.edits {
		e.user.luck.powerCut = false // the model of the disk would take the edit back
	}
	return a
}

// authority returns the content that the users have named as right, or nil.
func (a *attempt) authority() testdir.Tree {
	for _, u := range a.users {
		if u.cfg.Name == a.cfg.Source {
			return u.before
		}
	}
	if a.cfg.Reference != nil {
		return a.good
	}
	return nil
}

// apply makes an edit, unless it is done or cannot be.
func (a *attempt) apply(e *edit) {
	a.mu.Lock()
	tree, _ := e.user.look()
	was, there := tree[e.name]
	if !e.done.IsZero() || !there && (e.kind == 0 || !a.folders) {
		a.mu.Unlock()
		return
	}
	e.was, e.done, e.removed = was, time.Now(), e.kind == 0
	switch mark := fmt.Sprint("edit ", e.user.cfg.Name, e.done); {
	case e.removed:
		e.user.remove(e.name)
	case e.kind == 1 && len(was) > len(mark) && (a.folders || a.digests):
		e.now = was[:len(was)-len(mark)] + mark
	default:
		e.now = was + mark
	}
	if !e.removed {
		e.user.put(e.name, e.now)
	}
	a.mu.Unlock()
	e.user.luck.renew(e.name)
}

func (a *attempt) markNeeded() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.needed = time.Now()
}

func (a *attempt) play() {
	a.start = time.Now()
	var peers sync.WaitGroup
	for _, u := range a.users {
		cfg := a.cfg
		cfg.Name, cfg.Peers, cfg.Transport, cfg.Backup = u.cfg.Name, u.cfg.Peers, u.cfg.Transport, u.cfg.Backup
		cfg.Timeout = 2 * time.Second
		ctx, cancel := context.WithCancel(a.Context())
		defer cancel()
		u.badSectors = maps.Clone(u.luck.badSectors)
		u.luck.kill = func() { cfg.Transport.(*port).disconnect(); cancel() }
		u.luck.onStore = func(name string) { u.stored[name] = true; a.markNeeded() }
		u.luck.onRead = func(name string) {
			for _, e := range a.edits {
				if e.atRead && e.user == u && e.name == name && time.Since(a.start) >= e.after {
					a.apply(e)
				}
			}
		}
		peers.Go(func() {
			time.Sleep(u.delay)
			a.markNeeded()
			u.err = u.join(ctx, cfg, u.luck)
		})
	}
	for _, e := range a.edits {
		if time.Sleep(e.after - time.Since(a.start)); !e.atRead {
			synctest.Wait()
			a.apply(e)
		}
	}
	peers.Wait()
	a.edits = slices.DeleteFunc(a.edits, func(e *edit) bool { return e.done.IsZero() })
	a.judge()
}

func (a *attempt) judge() {
	a.Logf("folders %v, digests %v, source %q, reference %v, mirror %v, keep going %v, send only %v", a.folders, a.digests,
		a.cfg.Source, a.cfg.Reference != nil, a.cfg.Mirror, a.cfg.KeepGoing, a.cfg.SendOnly)
	for _, u := range a.users {
		a.Logf("%s, with bad sectors %v: %v", u.cfg.Name, u.badSectors, u.err)
	}
	for _, e := range a.edits {
		a.Logf("edit of %q at %s after %v: from %d to %d bytes, removed %v", e.name, e.user.cfg.Name, e.done.Sub(a.start), len(e.was), len(e.now), e.removed)
	}
	remaining := map[string]bool{}
	for _, u := range a.users {
		var working []string
		u.after, working = u.look()
		for name, content := range u.after {
			sector, bad := u.luck.badSectors[name]
			addPieces(remaining, content, sector, bad)
		}
		for _, content := range working {
			addPieces(remaining, content, 0, false)
		}
		names := maps.Clone(u.before)
		maps.Copy(names, u.after)
		for name := range names {
			a.judgeName(u, name)
		}
		if u.luck.life == 0 {
			a.count("kill")
		}
	}
	for _, e := range a.edits {
		now, there := e.user.after[e.name]
		require.True(a, now == e.now && there != e.removed, "the edit of %q at %s is undone", e.name, e.user.cfg.Name)
		addPieces(remaining, e.was, 0, false) // the run may have counted on these
		a.count("edit")
	}
	a.judgePieces(remaining)
	if slices.ContainsFunc(a.users, func(u *actor) bool { return u.err == nil }) {
		a.count("success")
		a.judgeSuccess()
	} else {
		a.count("failure")
	}
}

// addPieces adds those pieces of a content to a set that can be read.
func addPieces(set map[string]bool, content string, sector int64, bad bool) {
	if bad {
		content = withoutPieceAt(content, sector)
	}
	for _, piece := range history.Pieces(content) {
		set[piece] = true
	}
}

// withoutPieceAt has zeros in the place of the piece that an offset is in.
func withoutPieceAt(content string, offset int64) string {
	for i := 0; ; i++ {
		if start, length := manifest.PieceAt(int64(len(content)), i); offset < start+int64(length) {
			return content[:start] + strings.Repeat("\x00", length) + content[start+int64(length):]
		}
	}
}

// judgeName requires that what the run did to a name had consent, and was right.
func (a *attempt) judgeName(u *actor, name string) {
	was, had := u.before[name]
	now, has := u.after[name]
	rewritten := had && u.stored[name] && !u.luck.powerCut // which may have taken the write back
	if had == has && was == now && !rewritten || slices.ContainsFunc(a.edits, func(e *edit) bool { return e.user == u && e.name == name }) {
		return
	}
	where := fmt.Sprintf("%q at %s", name, u.cfg.Name)
	require.False(a, a.cfg.DryRun || slices.Contains(a.cfg.SendOnly, u.cfg.Name), "%s was written", where)
	sector, bad := u.badSectors[name]
	switch right, named := a.authority()[name]; {
	case named:
		require.True(a, has && now == right, "%s is not what was named as right", where)
	case a.cfg.Mirror:
		require.False(a, has, "%s has spread in a mirror", where)
	default:
		require.True(a, has, "%s is removed", where)
		require.True(a, slices.ContainsFunc(a.users, func(v *actor) bool { c, ok := v.before[name]; return ok && c == now }), "%s is nobody's content", where)
		if had { // a store's read fails as a whole, so only the size is known
			require.True(a, bad && len(was) == len(now) && (!a.folders || withoutPieceAt(was, sector) == withoutPieceAt(now, sector)),
				"%s is replaced without consent", where)
		}
	}
	if !had {
		return
	}
	a.count(map[bool]string{true: "replacement", false: "removal"}[has])
	if u.cfg.Backup != "" {
		kept, ok := testdir.Read(a, u.cfg.Backup)[u.cfg.Name+"/"+name]
		if ok && bad {
			kept, was = withoutPieceAt(kept, sector), withoutPieceAt(was, sector)
		}
		require.True(a, ok && kept == was, "%s has no backup", where)
	}
}

// judgePieces requires that each piece of the right content that was anywhere is still somewhere.
func (a *attempt) judgePieces(remaining map[string]bool) {
	existed := map[string]bool{}
	for _, u := range a.users {
		for name, content := range u.before {
			sector, bad := u.badSectors[name]
			addPieces(existed, content, sector, bad)
		}
	}
	for name, content := range a.authority() {
		if a.sourceCannotRead(name) {
			continue
		}
		for i, piece := range history.Pieces(content) {
			require.True(a, remaining[piece] || !existed[piece], "piece %d of %q is gone", i, name)
		}
	}
}

func (a *attempt) sourceCannotRead(name string) bool {
	return slices.ContainsFunc(a.users, func(u *actor) bool { _, bad := u.badSectors[name]; return bad && u.cfg.Name == a.cfg.Source })
}

// judgeSuccess requires that every user is whole, unless an edit came after the last look.
func (a *attempt) judgeSuccess() {
	if a.cfg.DryRun {
		return
	}
	whole := testdir.Tree{}
	for _, u := range a.users {
		for name, content := range u.before {
			// A copy that is damaged, or only sent, may differ from the others in a success.
			_, bad := u.badSectors[name]
			if _, known := whole[name]; !a.cfg.Mirror && (!known || !bad && !slices.Contains(a.cfg.SendOnly, u.cfg.Name)) {
				whole[name] = content
			}
		}
	}
	maps.Copy(whole, a.authority())
	for _, u := range a.users {
		got := maps.Clone(u.after)
		for _, e := range a.edits {
			// A name that nobody listed is no part of the claim.
			if _, listed := whole[e.name]; e.user == u && (!e.done.Before(a.needed) || !listed) {
				if got[e.name] = whole[e.name]; !listed {
					delete(got, e.name)
				}
			}
		}
		if !slices.Contains(a.cfg.SendOnly, u.cfg.Name) {
			require.True(a, maps.Equal(whole, got), "%s is not whole after a success", u.cfg.Name)
		}
	}
}
