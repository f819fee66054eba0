package natsnet

import (
	"bytes"
	"strings"

	"example.com/quasicast/exchange"
)

// One publication can reach any subset of the peers, though each peer has only one
// subscription for this. The subject has one token for each member index, which is
// 1 if the message is for that member and 0 if not. A peer subscribes with a 1 in
// its own place and wildcards in all others. For the members 0 and 3,
//
//	qc.HASH.RUN.1.0.0.1.x   matches   qc.HASH.RUN.1.>   and   qc.HASH.RUN.*.*.*.1.>
//
// The server walks one path of its trie for that, in time linear in the subject.

// memberTokens bounds the length of the subject, which goes with every copy of a
// message. Members whose indexes are that far apart share a token, and so get each
// other's messages too.
const memberTokens = 256

// Subscribe implements [exchange.Selector].
func (t *Transport) Subscribe(run exchange.Address, member int) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.subscribe(t.subjectOf(run) + strings.Repeat(".*", member%memberTokens) + ".1.>")
}

// SendTo implements [exchange.Selector].
func (t *Transport) SendTo(run exchange.Address, members []bool, message []byte) error {
	tokens := bytes.Repeat([]byte(".0"), min(len(members), memberTokens))
	for member, wanted := range members {
		if wanted {
			tokens[2*(member%memberTokens)+1] = '1'
		}
	}
	if tokens = bytes.TrimRight(tokens, ".0"); len(tokens) == 0 {
		return nil
	}
	return t.publish(t.subjectOf(run)+string(tokens)+".x", message) // the wildcard ">" needs a token to match
}
