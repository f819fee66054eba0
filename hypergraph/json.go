package hypergraph

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
)

const jsonShape = `a placement looks like {"users": {"a": ["s1", "s2"], "b": ["s2"]}}`

// jsonReader goes token by token, because decoding into a map would silently keep the
// last of two equal keys, and would lose the line of a fault.
type jsonReader struct {
	text   string
	tokens *json.Decoder
	list   *copyList
}

func parseJSON(text string) (*Placement, error) {
	// Only a check of the whole text gives the true offset of a syntax error.
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), new(anyJSON))); ok {
		return nil, locate(lineAt(text, max(int(syntax.Offset)-1, 0)), invalidf("not valid JSON: %v", syntax))
	}
	r := &jsonReader{text: text, tokens: json.NewDecoder(strings.NewReader(text)), list: newFileList(nil)}
	r.tokens.UseNumber()
	if err := r.document(); err != nil {
		return nil, locate(lineAt(text, r.offset()), err)
	}
	return r.list.placement()
}

// anyJSON takes every value and keeps nothing.
type anyJSON struct{}

func (*anyJSON) UnmarshalJSON([]byte) error { return nil }

func (r *jsonReader) offset() int { return int(r.tokens.InputOffset()) }

// object calls member with each key of the object that comes next, to read its value.
func (r *jsonReader) object(what string, member func(key string) error) error {
	if token, err := r.tokens.Token(); err != nil || token != json.Delim('{') {
		return invalidf("%s is not an object; %s", what, jsonShape)
	}
	for r.tokens.More() {
		key, _ := r.name()
		if err := member(key); err != nil {
			return err
		}
	}
	_, err := r.tokens.Token()
	return err
}

// name reads a token, and reports whether it is a string or a number.
func (r *jsonReader) name() (string, bool) {
	token, _ := r.tokens.Token()
	switch token := token.(type) {
	case string:
		return trim(token), true
	case json.Number:
		return token.String(), true
	}
	return "", false
}

func (r *jsonReader) document() error {
	found := false
	err := r.object("the document", func(key string) error {
		if !strings.EqualFold(key, "users") {
			return r.other(key)
		}
		if found {
			return invalidf(`a second "users" key; join the two`)
		}
		found = true
		return r.users()
	})
	if err == nil && !found {
		return locate(1, invalidf(`no "users" key; %s`, jsonShape))
	}
	return err
}

// other skips the value of a key beside "users", unless a misplaced brace seems to have
// left a user out there.
func (r *jsonReader) other(key string) error {
	offset := r.offset()
	var value json.RawMessage
	if err := r.tokens.Decode(&value); err != nil || value[0] != '[' || strings.EqualFold(key, "segments") {
		return err
	}
	var items []json.RawMessage
	if err := json.Unmarshal(value, &items); err != nil {
		return err
	}
	for _, item := range items {
		name := string(item)
		_ = json.Unmarshal(item, &name) // a number stays as it is written
		if r.list.segments.has(trim(name)) {
			return locate(lineAt(r.text, offset),
				invalidf(`%s lists segments, but stands outside "users"; move it in or delete it`, quoted(key)))
		}
	}
	return nil
}

func (r *jsonReader) users() error {
	type span struct{ start, end int }
	var lists []span // by user, where its first list stands
	listed := func(s span) string {
		var compact bytes.Buffer
		_ = json.Compact(&compact, []byte(strings.TrimLeft(r.text[s.start:s.end], ": \t\n"))) // it is valid
		return compact.String()
	}
	return r.object(`"users"`, func(name string) error {
		user, err := r.list.user(name)
		if err != nil {
			return err
		}
		start := r.offset()
		if err := r.holding(user, name); err != nil {
			return err
		}
		if this := (span{start, r.offset()}); user == len(lists) {
			lists = append(lists, this)
		} else if listed(this) != listed(lists[user]) {
			return locate(lineAt(r.text, start), invalidf("the user %s has another list on line %d; join the two",
				quoted(name), lineAt(r.text, lists[user].start)))
		}
		return nil
	})
}

func (r *jsonReader) holding(user int, name string) error {
	token, err := r.tokens.Token()
	if err != nil || token == nil { // null is how many programs write an empty list
		return err
	}
	if token != json.Delim('[') {
		return invalidf("the user %s needs a list of segments in [ ]", quoted(name))
	}
	for r.tokens.More() {
		segment, ok := r.name()
		if !ok {
			return invalidf("the user %s has a segment that is neither a string nor a number", quoted(name))
		}
		if err := r.list.add(user, segment); err != nil {
			return err
		}
	}
	_, err = r.tokens.Token()
	return err
}
