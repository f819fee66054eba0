package codec_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
)

const streamSegments, streamSegmentSize = 4096, 64 << 10 // 256 MiB

var streamPlacements = []string{"quasitree", "replicated12", "lossy20"}

// streamKinds are a *bytes.Reader, and a reader that must be copied from, as a file must.
var streamKinds = []string{"memory", "copied"}

// streamMemory returns random segments and space for their packets, which all cases share.
var streamMemory = sync.OnceValues(func() (data, space []byte) {
	data = make([]byte, streamSegments*streamSegmentSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	return data, make([]byte, streamSegments*(streamSegmentSize+codec.PacketOverhead))
})

// A plainStore has none of the optional methods. It reads without copying.
type plainStore struct {
	data []byte
	has  []bool
}

func (s *plainStore) place(segment int) []byte {
	return s.data[segment*streamSegmentSize:][:streamSegmentSize]
}

func (s *plainStore) Has(segment int) bool                       { return s.has[segment] }
func (s *plainStore) Read(segment int, _ []byte) ([]byte, error) { return s.place(segment), nil }

func (s *plainStore) Write(segment int, data []byte) error {
	copy(s.place(segment), data)
	return nil
}

// BenchmarkStreams has every user Encode its packets, and then every user
// ReadPackets the others'. The rates are the data's size over the mean user's time.
func BenchmarkStreams(b *testing.B) {
	for _, kind := range streamPlacements {
		for _, stream := range streamKinds {
			b.Run("placement="+kind+"/streams="+stream, func(b *testing.B) { measureStreams(b, kind, stream) })
		}
	}
}

func measureStreams(b *testing.B, kind, stream string) {
	check := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	placement, err := map[string]func() (*hypergraph.Placement, error){
		"quasitree": hypergraph.Generator{Users: 12, Segments: streamSegments, Seed: 1}.QuasiTree,
		"replicated12": func() (*hypergraph.Placement, error) {
			return hypergraph.Generator{Users: 12, Segments: streamSegments, Seed: 1}.Replicated(3)
		},
		"lossy20": func() (*hypergraph.Placement, error) {
			return hypergraph.Generator{Users: 20, Segments: streamSegments, Seed: 1}.Lossy(0.1)
		},
	}[kind]()
	check(err)
	data, space := streamMemory()
	store := &plainStore{data, make([]bool, streamSegments)}
	digests := make([]codec.Digest, streamSegments)
	for s := range digests {
		digests[s] = codec.Sum(store.place(s))
	}
	plan, err := dbqt.Plan(b.Context(), placement, dbqt.Options{})
	check(err)
	plan, err = plan.WithDigests(digests)
	check(err)

	files := make([][]byte, len(plan.Users()))
	encode := func(user int, emit func([]byte) error) {
		e, err := codec.NewEncoder(plan, plan.Users()[user], store)
		check(err)
		check(e.Encode(b.Context(), emit))
	}
	for user, packets := range plan.Senders() {
		files[user], space = space[:0], space[packets*plan.MaxPacketSize():]
		encode(user, func(packet []byte) error { files[user] = append(files[user], packet...); return nil })
	}
	var encoding, reading time.Duration
	for b.Loop() {
		start := time.Now()
		for user := range files {
			encode(user, func([]byte) error { return nil })
		}
		encoding, start = encoding+time.Since(start), time.Now()
		for user := range files {
			clear(store.has)
			for _, s := range placement.Holding(user) {
				store.has[s] = true
			}
			var streams []io.Reader
			for other, file := range files {
				if other != user && stream == "memory" {
					streams = append(streams, bytes.NewReader(file))
				} else if other != user {
					streams = append(streams, struct{ io.Reader }{bytes.NewReader(file)})
				}
			}
			d, err := codec.NewDecoder(plan, store, codec.DecoderOptions{})
			check(err)
			if check(d.ReadPackets(b.Context(), streams...)); !d.Done() {
				b.Fatal("segments are missing")
			}
		}
		reading += time.Since(start)
	}
	gigabytes := float64(b.N) * float64(len(files)) * float64(len(store.data)) / 1e9
	b.ReportMetric(gigabytes/encoding.Seconds(), "encode-GB/s")
	b.ReportMetric(gigabytes/reading.Seconds(), "read-GB/s")
	b.ReportMetric(gigabytes/(encoding+reading).Seconds(), "GB/s")
}
