package manifest

import (
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/wire"
)

func TestHostileEntriesAreRefused(t *testing.T) {
	good := file("x", "data")
	p := mustPlan(t, Options{}, inventory("a", good), inventory("b"))
	refused := func(want string, change func(*Entry)) {
		t.Helper()
		e := good
		change(&e)
		p.Names[0] = e
		data, err := p.MarshalBinary()
		require.NoError(t, err)
		_, err = ParsePlan(data, 0)
		require.ErrorContains(t, err, want)
		data, err = inventory("a", e).MarshalBinary()
		require.NoError(t, err)
		_, err = ParseInventory(data, 0)
		require.ErrorContains(t, err, want)
	}
	for _, path := range []string{"../x", "/etc/x", "..", ".", "", "a//b", "a/../../b", "x\x00", "x/"} {
		refused("not a plain path", func(e *Entry) { e.Path = path })
	}
	refused("not in a listed folder", func(e *Entry) { e.Path = "link/x" })
	refused("reserved", func(e *Entry) { e.Path = WorkPrefix + "-stage" })
	for size, want := range map[int64]string{-1: "limit", MaxBytes + 1: "limit", MaxBytes: "invalid"} {
		refused(want, func(e *Entry) { e.Size = size })
	}
	refused("permission bits", func(e *Entry) { e.Mode = 0o4755 })
	refused("no file but has a size", func(e *Entry) { e.Kind = Folder })
	refused("link to no valid path", func(e *Entry) { *e = Entry{Path: "x", Kind: Link, Text: "a\x00"} })
}

func TestNothingLiesBelowALinkOrAFile(t *testing.T) {
	for _, above := range []Entry{{Path: "d", Kind: Link, Text: "/etc"}, file("d", "")} {
		require.ErrorContains(t, inventory("a", above, file("d/x", "data")).Check(), "not in a listed folder")
	}
}

func TestPiecesMustFitTheirContents(t *testing.T) {
	for _, c := range []struct {
		contents []int32
		want     string
	}{
		{[]int32{1, 0}, "does not fit"}, {[]int32{0, 2}, "does not fit"}, {[]int32{0, -3}, "does not fit"},
		{[]int32{0, Lost}, "does not fit"}, {[]int32{0, Zeros}, "no file has"},
	} {
		p := mustPlan(t, Options{}, inventory("a", file("x", "data!"), file("y", "more")), inventory("b"))
		require.Equal(t, []int32{0, 1}, p.contentOf)
		p.contentOf = c.contents
		data, err := p.MarshalBinary()
		require.NoError(t, err)
		_, err = ParsePlan(data, 0)
		require.ErrorContains(t, err, c.want, c.contents)
	}
}

func sealed(t *testing.T, format wire.Format, version byte, write func(*wire.Writer)) []byte {
	var w wire.Writer
	write(&w)
	format.Version = version
	data, err := format.Seal(w.Data)
	require.NoError(t, err)
	return data
}

func TestPlanOfVersion1HasEachPieceOnce(t *testing.T) {
	p := mustPlan(t, Options{}, inventory("a", file("x", "data"), file("y", "more")), inventory("b"))
	code, err := p.Code.MarshalBinary()
	require.NoError(t, err)
	parse := func(second ...int64) error { // the second piece's steps in names and in pieces
		_, err := ParsePlan(sealed(t, planFormat, 1, func(w *wire.Writer) {
			w.Bytes(code)
			w.Data = append(w.Data, 1, 1, 0) // one group, of the first user
			writeEntries(w, p.Names)
			w.Data = append(w.Data, 0, 0, 0, 0) // the names' groups, and the first piece
			w.Signed(second[0])
			w.Signed(second[1])
		}), 0)
		return err
	}
	require.NoError(t, parse(1, 0))
	require.ErrorContains(t, parse(0, 0), "does not fit")
	require.ErrorContains(t, parse(1, 1), "no file has")
	require.ErrorContains(t, parse(2, 0), "no file has")
}

// Each of these is a few kilobytes that claim millions of things.
func TestBombsAreRefusedInLittleMemory(t *testing.T) {
	const many = 4 << 20
	code, err := mustPlan(t, Options{}, inventory("a")).Code.MarshalBinary()
	require.NoError(t, err)
	refuse := func(name string, format wire.Format, version byte, write func(*wire.Writer), parse func([]byte) error) {
		data := sealed(t, format, version, func(w *wire.Writer) {
			write(w)
			w.Data = append(w.Data, make([]byte, 2*many)...)
		})
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		require.Error(t, parse(data), name)
		runtime.ReadMemStats(&after)
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(many/2), name)
	}
	// The bytes are the empty fields before the count.
	for name, before := range map[string][]byte{"patterns": {0}, "wants": {0, 0}, "names": {0, 0, 0}, "loose pieces": {0, 0, 0, 0}} {
		refuse(name, inventoryFormat, 2, func(w *wire.Writer) {
			w.Text("a")
			w.Data = append(w.Data, before...)
			w.Int(many)
		}, func(data []byte) error { _, err := ParseInventory(data, 0); return err })
	}
	for _, c := range []struct {
		name    string
		version byte
		before  int
	}{{"groups", 1, 0}, {"old names", 1, 1}, {"names", 2, 3}, {"conflicts", 2, 4}, {"problems", 2, 5}} {
		refuse(c.name, planFormat, c.version, func(w *wire.Writer) {
			w.Bytes(code)
			w.Data = append(w.Data, make([]byte, c.before)...)
			w.Int(many)
		}, func(data []byte) error { _, err := ParsePlan(data, 0); return err })
	}
}

func TestBudget(t *testing.T) {
	var entries []Entry
	for i := range 2000 {
		entries = append(entries, file(strings.Repeat("x", i%50+1)+string(rune('A'+i/50)), ""))
	}
	inv := inventory("a", entries...)
	data, err := inv.MarshalBinary()
	require.NoError(t, err)
	plan, err := mustPlan(t, Options{}, inv).MarshalBinary()
	require.NoError(t, err)
	for budget, want := range map[int64]error{128 << 10: wire.ErrBudget, 1 << 20: nil} {
		_, err = ParseInventory(data, budget)
		require.ErrorIs(t, err, want)
		_, err = ParsePlan(plan, budget)
		require.ErrorIs(t, err, want)
	}
}
