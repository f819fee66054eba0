package protocol

// A short report travels in a status. A long one, such as an inventory, is only
// announced there, and the leader fetches its parts, from a few members at a
// time. That bounds what is on its way to the leader, however many they are.

import (
	"slices"
	"time"

	"example.com/quasicast/internal/wire"
)

const (
	// MaxReport is the most bytes in a report.
	MaxReport = wire.MaxDocument

	maxUploads  = 16
	uploadBatch = maxWindow / maxUploads // bytes asked of one member at once
)

// A collection is the leader's view of one step's reports.
type collection struct {
	complete       int          // members whose report is whole
	queued, active []*peerState // whose report is yet to be fetched, or being fetched
}

// An upload is one member's report on its way to the leader. It takes memory as
// its parts come, not for the size that was announced.
type upload struct {
	size  int
	data  []byte         // the parts that have come in a row
	ahead map[int][]byte // later ones, by number
	query query
	askAt time.Duration
}

// Report ends this peer's part in the step. It keeps the report. If the step
// has a flow, all its chunks must have been pushed and taken.
func (m *Machine) Report(report []byte) {
	r, s := m.run, &m.run.step
	s.report, s.reported = report, true
	if r.leads() || m.failing != nil {
		return
	}
	st := m.status()
	if len(report) <= min(r.MaxPayload(), maxWindow/len(r.Members)) {
		st.report = report
	}
	m.send(r.leaderID(), st)
}

// Reports returns all reports by seat, on the leader and once it has them.
func (m *Machine) Reports() ([][]byte, bool) {
	r, s := m.run, &m.run.step
	if !r.leads() || !s.reported || s.collection.complete < len(r.monitored) {
		return nil, false
	}
	reports := make([][]byte, len(r.Members))
	reports[r.self] = s.report
	for _, p := range r.monitored {
		reports[p.index] = p.upload.data
	}
	return reports, true
}

func (m *Machine) expectReport(p *peerState, st status) {
	if p.upload != nil {
		return
	}
	c := &m.run.step.collection
	if len(st.report) == st.size {
		p.upload = &upload{size: st.size, data: st.report}
		c.complete++
		return
	}
	p.upload, c.queued = &upload{size: st.size, ahead: map[int][]byte{}}, append(c.queued, p)
	m.startUploads()
}

func (m *Machine) startUploads() {
	c := &m.run.step.collection
	for len(c.queued) > 0 && len(c.active) < maxUploads {
		p := c.queued[0]
		c.queued, c.active = c.queued[1:], append(c.active, p)
		m.fetch(p)
	}
}

// fetch asks for the parts that are missing among the next few.
func (m *Machine) fetch(p *peerState) {
	u, size := p.upload, m.run.MaxPayload()
	first := len(u.data) / size
	var numbers []int
	for n := first; n < first+min(maxNacked, uploadBatch/size) && n*size < u.size; n++ {
		if u.ahead[n] == nil {
			numbers = append(numbers, n)
		}
	}
	u.query.next(numbers)
	u.askAt = m.now + m.retryInterval()
	m.nack(p.index, true, &u.query)
}

func (m *Machine) tickUploads() {
	for _, p := range m.run.step.collection.active {
		if u := p.upload; m.now >= u.askAt {
			u.askAt = m.now + m.retryInterval()
			m.nack(p.index, true, &u.query)
		}
	}
}

func (m *Machine) sendParts(numbers []int) {
	r, s, size := m.run, &m.run.step, m.run.MaxPayload()
	for _, n := range numbers {
		if n < (len(s.report)+size-1)/size {
			part := s.report[n*size:]
			m.send(r.leaderID(), chunk{topic: topic{s.number, true}, number: n, data: part[:min(size, len(part))]})
		}
	}
}

func (m *Machine) receivePart(p *peerState, c chunk) {
	u, size, all := p.upload, m.run.MaxPayload(), &m.run.step.collection
	if c.step != m.run.step.number || u == nil || !slices.Contains(u.query.numbers, c.number) || c.number*size < len(u.data) {
		return
	}
	if len(c.data) != min(size, u.size-c.number*size) {
		m.failViolation(p.index, "a part of its report has the wrong size")
		return
	}
	u.ahead[c.number] = c.data
	for n := len(u.data) / size; u.ahead[n] != nil; n++ {
		u.data = append(u.data, u.ahead[n]...)
		delete(u.ahead, n)
	}
	if len(u.data) == u.size {
		all.complete++
		all.active = slices.DeleteFunc(all.active, func(q *peerState) bool { return q == p })
		m.startUploads()
	}
}

// receiveReportMark asks for the next parts, and again for those that were lost.
func (m *Machine) receiveReportMark(p *peerState, k flush) {
	if u := p.upload; k.step == m.run.step.number && u != nil && k.serial == u.query.serial && len(u.data) < u.size {
		m.fetch(p)
	}
}
