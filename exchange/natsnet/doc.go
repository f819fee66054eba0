// Package natsnet carries an exchange over NATS.
//
// It uses plain publish and subscribe, so it works on any server or cluster,
// with or without JetStream, and leaves nothing there. A group uses the subjects
// qc.HASH and qc.HASH.PEER, where HASH comes from the group's name; its peers
// need permission to publish and subscribe to "qc.>".
package natsnet
