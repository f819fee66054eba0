package protocol

// This file gets each member's report to the leader at the end of a step.
//
// A short report is part of the status message that announces it, and costs
// nothing more. A long one, such as an inventory, goes on the step's report
// stream (stream.go), and so does a short one whose status was lost. The member
// cuts it into chunks and retains them, but sends none unasked. The leader keeps
// a receiver for the member, and pulls a window of chunks at a time with the
// same NACKs that recover a loss.
//
// The leader pulls from at most maxUploads members at once. So pulled chunks
// have at most maxWindow bytes on their way to it, however many members there
// are, and the short reports of all members together have no more than that
// either. The leader takes memory as chunks come, never for an announced size.

import (
	"slices"

	"example.com/quasicast/internal/wire"
)

const (
	// MaxReport is the most bytes in a report.
	MaxReport = wire.MaxDocument

	maxUploads   = 16
	uploadWindow = maxWindow / maxUploads // the bytes that one member is asked for at once
)

// An upload is the leader's record of one member's report in the current step.
type upload struct {
	from int    // a member index
	size int    // as the member has announced it
	data []byte // the start of the report, as far as it has come without a gap

	in  *receiver // nil unless the leader is pulling the report
	end int       // the number of the first chunk beyond the window
}

// Report enters the barrier that ends the step, with this member's report. It
// keeps report. If the step has a transfer, all chunks must have been pushed and taken.
func (m *Machine) Report(report []byte) {
	r, s := m.run, &m.run.step
	s.report, s.reported = report, true
	if r.leads() || m.failing != nil {
		return
	}
	for data := range slices.Chunk(report, r.MaxPayload()) {
		s.reportOut.retain(chunk{number: s.reportOut.next, data: data})
	}
	m.sendStatus(min(r.MaxPayload(), maxWindow/len(r.Members)), false)
}

// Reports returns all members' reports by member index. It returns false on any
// member but the leader, and until all reports are whole.
func (m *Machine) Reports() ([][]byte, bool) {
	r, s := m.run, &m.run.step
	if !r.leads() || !s.reported || s.announced < len(r.monitored) || len(s.uploads) > 0 {
		return nil, false
	}
	reports := make([][]byte, len(r.Members))
	reports[r.self] = s.report
	for _, p := range r.monitored {
		reports[p.index] = p.upload.data
	}
	return reports, true
}

// expectReport handles a status that announces a member's report. Only the first one counts.
func (m *Machine) expectReport(p *peerState, st status) {
	s := &m.run.step
	if p.upload != nil {
		return
	}
	p.upload = &upload{from: p.index, size: st.size}
	if s.announced++; len(st.report) == st.size {
		p.upload.data = st.report
		return
	}
	s.uploads = append(s.uploads, p.upload)
	m.startUploads()
}

// activeUploads returns the reports that the leader is pulling. The others wait behind them.
func (s *stepState) activeUploads() []*upload { return s.uploads[:min(len(s.uploads), maxUploads)] }

func (m *Machine) startUploads() {
	s := &m.run.step
	for _, u := range s.activeUploads() {
		if u.in == nil {
			u.in = newReceiver(reportStream(s.number), func(int) int { return u.from })
			m.slideUpload(u)
			m.request(u.in, u.from, u.end)
		}
	}
}

// slideUpload moves the window up to the first chunk that has not come.
func (m *Machine) slideUpload(u *upload) {
	size := m.run.MaxPayload()
	for len(u.in.pending) < min(maxNacked, uploadWindow/size) && u.end*size < u.size {
		u.in.pending = append(u.in.pending, u.end)
		u.end++
	}
}

// receiveReportChunk handles a chunk of a report that the leader is pulling.
func (m *Machine) receiveReportChunk(u *upload, c chunk) {
	s, size := &m.run.step, m.run.MaxPayload()
	if c.number < u.end && len(c.data) != min(size, u.size-c.number*size) {
		m.failViolation(u.from, "a chunk of its report has the wrong size")
		return
	}
	m.bufferChunk(u.in, c)
	for c, ok := u.in.take(); ok; c, ok = u.in.take() {
		u.data = append(u.data, c.data...)
		c.memory.Release()
	}
	m.slideUpload(u)
	switch asked := u.in.nacks[u.from].numbers; {
	case len(u.data) == u.size:
		u.in, s.uploads = nil, slices.DeleteFunc(s.uploads, func(other *upload) bool { return other == u })
		m.startUploads()
	case len(asked) == 0 || u.in.pending[0] > asked[len(asked)-1]:
		// Nothing is on its way any more, so there is no need to wait for the flush, which may be lost.
		m.request(u.in, u.from, u.end)
	}
}
