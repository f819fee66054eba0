package emulate

import (
	"encoding/binary"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

type operandKind int

const (
	inGeneral operandKind = iota // or in a mask register
	inVector
	inMemory
	immediate // or a label
)

type operand struct {
	kind     operandKind
	register int    // or the base of an address
	index    int    // of an address
	scale    uint64 // of the index
	value    uint64 // an immediate, a displacement, or the step that a label marks
	width    int    // of a vector register, in bytes
}

var (
	generalNames = strings.Fields("AX CX DX BX _ BP SI DI R8 R9 R10 R11 R12 R13 R14 R15 K0 K1 K2 K3 K4 K5 K6 K7 FP SP")
	byteNames    = strings.Fields("AL CL DL BL")

	frameSize  = regexp.MustCompile(` \$(\d+)`)
	dataLine   = regexp.MustCompile(`\nDATA (\S+)\+(\d+)\(SB\)/(\d), \$(\S+)`)
	vectorName = regexp.MustCompile(`^([XYZ])(\d+)$`)
	memoryForm = regexp.MustCompile(`^(?:([A-Za-z_·][^+(]*)\+?)?(-?\d+)?\((\w+)\)(?:\((\w+)\*(\d)\))?$`)
)

// parse returns the routine with this name. It panics at what it does not know.
func parse(source, name string) *program {
	_, text, found := strings.Cut(source, "\nTEXT ·"+name+"(SB)")
	if !found {
		panic("emulate: no routine " + name)
	}
	text, _, _ = strings.Cut(text, "\nTEXT")
	r := &program{frameBytes: int(number(frameSize.FindStringSubmatch(text)[1])), data: map[string][]byte{}}
	for _, parts := range dataLine.FindAllStringSubmatch(source, -1) {
		r.addData(parts)
	}
	var lines []string
	labels := map[string]int{}
	for line := range strings.Lines(text) {
		indented := line[0] == '\t'
		line, _, _ = strings.Cut(line, "//")
		if line = strings.TrimSpace(line); indented && line != "" {
			lines = append(lines, line)
		} else if label, ok := strings.CutSuffix(line, ":"); ok {
			labels[label] = len(lines)
		}
	}
	for _, line := range lines {
		mnemonic, rest, _ := strings.Cut(line, " ")
		var operands []operand
		for _, text := range strings.Fields(strings.ReplaceAll(rest, ",", " ")) {
			operands = append(operands, r.operand(text, labels))
		}
		step := newStep(mnemonic, operands)
		if step == nil {
			panic("emulate: unknown instruction: " + line)
		}
		r.steps = append(r.steps, step)
	}
	return r
}

// addData takes the symbol, offset, size and value of a DATA line.
func (r *program) addData(parts []string) {
	data, offset := r.data[parts[1]], int(number(parts[2]))
	if offset != len(data) {
		panic("emulate: data out of order: " + parts[1])
	}
	r.data[parts[1]] = binary.LittleEndian.AppendUint64(data, number(parts[4]))[:offset+int(number(parts[3]))]
}

func (r *program) operand(text string, labels map[string]int) operand {
	if digits, ok := strings.CutPrefix(text, "$"); ok {
		return operand{kind: immediate, value: number(digits)}
	}
	if step, ok := labels[text]; ok {
		return operand{kind: immediate, value: uint64(step)}
	}
	if parts := vectorName.FindStringSubmatch(text); parts != nil {
		return operand{kind: inVector, register: int(number(parts[2])), width: 16 << strings.Index("XYZ", parts[1])}
	}
	parts := memoryForm.FindStringSubmatch(text)
	if parts == nil {
		return operand{kind: inGeneral, register: generalRegister(text)}
	}
	o := operand{kind: inMemory, register: noRegister, index: noRegister}
	if parts[2] != "" {
		o.value = number(parts[2])
	}
	if parts[4] != "" {
		o.index, o.scale = generalRegister(parts[4]), number(parts[5])
	}
	if parts[3] == "SB" {
		o.value += addressOf(r.data[parts[1]])
	} else {
		o.register = generalRegister(parts[3])
	}
	return o
}

func generalRegister(name string) int {
	i := max(slices.Index(generalNames, name), slices.Index(byteNames, name))
	if i < 0 {
		panic("emulate: unknown operand " + name)
	}
	return i
}

func number(text string) uint64 {
	if n, err := strconv.ParseInt(text, 0, 64); err == nil {
		return uint64(n)
	}
	n, err := strconv.ParseUint(text, 0, 64)
	if err != nil {
		panic(fmt.Sprint("emulate: ", err))
	}
	return n
}
