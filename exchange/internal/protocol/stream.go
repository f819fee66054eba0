package protocol

// maxAsked is the most chunks in one question.
const maxNacked = 64

// A query fetches chunks from one sender, without ever having one sent twice
// that is merely slow.
//
// The sender answers a question with a new serial by sending the chunks that it
// names, and answers every question with a mark. The mark travels behind the
// chunks. So when it arrives, what was sent and has not come is lost, and may be
// asked for under the next serial. Until then the question can be repeated at
// no cost but that of another mark.
type query struct {
	serial  uint32
	numbers []int
}

func (q *query) next(numbers []int) { q.serial, q.numbers = q.serial+1, numbers }

func (m *Machine) nack(index int, ofReport bool, q *query) {
	m.send(m.run.Members[index].ID, nack{topic{m.run.step.number, ofReport}, *q})
}

func (m *Machine) answer(from int, a nack) {
	r, s := m.run, &m.run.step
	to, answer := r.Members[from].ID, flush{topic: a.topic, serial: a.serial}
	switch {
	case a.step != s.number:
		return
	case a.ofReport && from == r.Leader && a.serial > s.served:
		s.served = a.serial
		m.sendParts(a.numbers)
	case !a.ofReport && s.transfer != nil:
		if a.serial > s.transfer.served[from] {
			s.transfer.served[from] = a.serial
			m.resend(to, a.numbers)
		}
		answer.next = s.transfer.unsent()
	}
	m.send(to, answer)
}
