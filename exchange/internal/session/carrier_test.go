package session

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"example.com/quasicast/exchange/internal/protocol"
)

func TestACallGetsTheNotesOfItsStepOnly(t *testing.T) {
	var in noteInbox
	var got string
	add := func(step int, text string) { in.add(protocol.Note{Step: step, Data: []byte(text)}) }
	receive := func(_ int, note []byte) { got += string(note) }
	add(2, "stale ")
	add(3, "early ")
	add(4, "next ")
	in.advance(3, receive)
	add(3, "timely ")
	in.advance(4, nil)
	add(3, "late ")
	assert.Equal(t, "early timely ", got)

	for range 2 * NoteBacklog {
		add(5, "")
	}
	assert.Len(t, in.early, NoteBacklog)
	in.advance(4, receive)
	assert.Equal(t, "early timely next ", got)
}
