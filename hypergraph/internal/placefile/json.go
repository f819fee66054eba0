package placefile

import (
	"encoding/json"
	"errors"
	"strings"
)

// parseJSON reads either format that is JSON. The keys at the top tell them apart.
func parseJSON(text string, opts Options) (*File, error) {
	// Only a check of the whole text gives the true offset of a syntax error.
	var has map[formatKey]present
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), &has)); ok {
		at, cause := max(int(syntax.Offset)-1, 0), syntax.Error()
		if strings.HasPrefix(text[at:], "NaN") || strings.HasPrefix(text[at:], "Infinity") { // as Python writes them
			cause = "NaN and Infinity are not JSON; write null"
		}
		return nil, locate(lineAt(text, at), invalidf("not valid JSON: %s", cause))
	}
	tokens := newJSONTokens(text)
	file := newListFile(opts, tokens.line, nil)
	var err error
	if has["incidences"] && !has["users"] {
		err = readHIF(tokens, file, opts.Limits)
	} else {
		err = userListReader{tokens, file.List}.document()
		warnOfJoinedLists(file)
	}
	if err != nil {
		return nil, locate(tokens.line(), err)
	}
	return file, opts.Limits.Check(int64(len(file.List.Users.All)), 0, 0)
}

// A formatKey is a top-level key that tells the formats apart, matched as their readers
// match it. All other keys become "", so that a map of them stays small.
type formatKey string

func (k *formatKey) UnmarshalText(text []byte) error {
	*k = ""
	for _, known := range []formatKey{"users", "incidences"} {
		if strings.EqualFold(trim(string(text)), string(known)) {
			*k = known
		}
	}
	return nil
}

// present takes any value, and keeps only that there was one.
type present bool

func (p *present) UnmarshalJSON([]byte) error {
	*p = true
	return nil
}

// jsonTokens goes through valid JSON token by token, because decoding into a map would
// silently keep the last of two equal keys, and would lose the line of a fault.
type jsonTokens struct {
	text   string
	tokens *json.Decoder
}

func newJSONTokens(text string) *jsonTokens {
	r := &jsonTokens{text, json.NewDecoder(strings.NewReader(text))}
	r.tokens.UseNumber()
	return r
}

func (r *jsonTokens) offset() int { return int(r.tokens.InputOffset()) }

// line counts from the start of the text, so it is for messages only.
func (r *jsonTokens) line() int { return lineAt(r.text, r.offset()) }

// object calls member with each key of the object that comes next, to read its value.
func (r *jsonTokens) object(what, shape string, member func(key string) error) error {
	if token, err := r.tokens.Token(); err != nil || token != json.Delim('{') {
		return invalidf("%s is not an object; %s", what, shape)
	}
	return r.items(func() error {
		key, _ := r.name()
		return member(key)
	})
}

// list calls item to read each item of the list that comes next. If the next value is
// neither a list nor null, it returns the error that refuse makes.
func (r *jsonTokens) list(refuse, item func() error) error {
	token, err := r.tokens.Token()
	if err != nil || token == nil { // null is how many programs write an empty list
		return err
	}
	if token != json.Delim('[') {
		return refuse()
	}
	return r.items(item)
}

// items reads what follows an opening bracket, and the closing one.
func (r *jsonTokens) items(item func() error) error {
	for r.tokens.More() {
		if err := item(); err != nil {
			return err
		}
	}
	_, err := r.tokens.Token()
	return err
}

// name reads a token, and reports whether it is a string or a number.
func (r *jsonTokens) name() (string, bool) {
	token, _ := r.tokens.Token()
	switch token := token.(type) {
	case string:
		return trim(token), true
	case json.Number:
		return token.String(), true
	}
	return "", false
}

// skip passes over a value of any kind.
func (r *jsonTokens) skip() error { return r.tokens.Decode(new(present)) }

// peek returns the first byte of the value that comes next.
func (r *jsonTokens) peek() byte { return strings.TrimLeft(r.text[r.offset():], ",: \t\n")[0] }
