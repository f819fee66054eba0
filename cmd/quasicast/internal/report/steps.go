package report

import (
	"fmt"
	"maps"
	"slices"

	"example.com/quasicast/internal/escape"
	"example.com/quasicast/internal/prose"
)

// An Inventory report is printed by the inventory command.
type Inventory struct {
	User string `json:"user"`
	Files
	Skipped  []string `json:"skipped"`
	Problems Problems `json:"problems"`
}

func (r *Inventory) String() string {
	return escape.Text(r.User) + ": " + r.Files.String() + "\n" + skipped(r.User, r.Skipped)
}

// An Encode report is printed by the encode command. Its traffic is that of all users.
type Encode struct {
	User        string `json:"user"`
	Packets     int    `json:"packets"`
	PacketBytes int64  `json:"packet_bytes"`
	Traffic
	Problems Problems `json:"problems"`
	Seconds  float64  `json:"seconds"`
}

func (r *Encode) String() string {
	return fmt.Sprintf("%s: %s, %s, in %.3f s\nall users' %v",
		escape.Text(r.User), Count(r.Packets, "packet"), Bytes(r.PacketBytes), r.Seconds, r.Traffic)
}

// A Decode report is printed by the decode command.
type Decode struct {
	User     string `json:"user"`
	Complete bool   `json:"complete"`
	Files
	New       int `json:"new"`
	Redundant int `json:"redundant"`
	Invalid   int `json:"invalid"`
	Foreign   int `json:"foreign"`
	// Missing and Changed are paths. Needed has, by sender, the most packets that are still needed.
	Missing []string       `json:"missing"`
	Changed []string       `json:"changed"`
	Needed  map[string]int `json:"needed"`
	// Skipped has the links that were not made, as --links was not given.
	Skipped  []string            `json:"skipped"`
	Removals map[string][]string `json:"removals"` // this user's alone
	Warnings Warnings            `json:"warnings"`
	Problems Problems            `json:"problems"`
	Seconds  float64             `json:"seconds"`
}

func (r *Decode) String() string {
	text := listChanges("removed", r.Removals, true) + fmt.Sprintf("packets: %s new, %s redundant, %s invalid", number(r.New), number(r.Redundant), number(r.Invalid))
	if r.Foreign > 0 {
		text += fmt.Sprintf(" (%s of another plan or version)", number(r.Foreign))
	}
	switch {
	case r.Complete && len(r.Skipped) > 0:
		return fmt.Sprintf("%s\n%s has %v, in %.3f s. Left out: %s, which decode --links would make.\n",
			text, escape.Text(r.User), r.Files, r.Seconds, Count(len(r.Skipped), "symbolic link"))
	case r.Complete:
		return fmt.Sprintf("%s\n%s is complete: %v, in %.3f s\n", text, escape.Text(r.User), r.Files, r.Seconds)
	case len(r.Missing)+len(r.Changed) == 0:
		return fmt.Sprintf("%s\n%s is incomplete: the plan leaves out %s\n", text, escape.Text(r.User), Count(len(r.Problems), "name"))
	}
	return fmt.Sprintf("%s\n%s is incomplete: of %s, %s missing and %s changed\n",
		text, escape.Text(r.User), Count(r.Files.Files, "file"), number(len(r.Missing)), number(len(r.Changed)))
}

// NeededText says from whom packets are missing.
func (r *Decode) NeededText() string {
	var senders []string
	for _, user := range slices.Sorted(maps.Keys(r.Needed)) {
		senders = append(senders, fmt.Sprintf("%s from %q", Count(r.Needed[user], "packet"), user))
	}
	return prose.Join(senders, ", ")
}
