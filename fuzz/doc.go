// Package fuzz holds the native fuzz targets, which use only the public API.
// Their seeds run with the other tests. To fuzz one:
//
//	go test ./fuzz -run '^$' -fuzz '^FuzzPackets$' -fuzztime 5m
package fuzz
