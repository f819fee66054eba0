//go:build linux || darwin

package disk

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Linux keeps these two as extended attributes.
const (
	aclXattr        = "system.posix_acl_access"
	capabilityXattr = "security.capability"
)

// withBuffer makes a call twice: with no buffer to learn the size of its result, and then
// with a buffer of that size.
func withBuffer(call func(buf []byte) (int, error)) ([]byte, error) {
	size, err := call(nil)
	if err != nil || size == 0 {
		return nil, err
	}
	buf := make([]byte, size)
	if size, err = call(buf); err != nil {
		return nil, err
	}
	return buf[:size], nil
}

func getXattr(fd int, name string) ([]byte, error) {
	return withBuffer(func(buf []byte) (int, error) { return unix.Fgetxattr(fd, name, buf) })
}

// copyXattrs gives a file all extended attributes of another, and calls lose for those that it cannot.
func copyXattrs(to, from int, lose func(what string, why error)) {
	list, err := withBuffer(func(buf []byte) (int, error) { return unix.Flistxattr(from, buf) })
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		lose("any extended attributes", err)
	}
	names := strings.FieldsFunc(string(list), func(r rune) bool { return r == 0 })
	// The ACL goes last, since it may take away our right to set the others.
	if i := slices.Index(names, aclXattr); i >= 0 {
		names = append(slices.Delete(names, i, i+1), aclXattr)
	}
	for _, name := range names {
		value, err := getXattr(from, name)
		if err == nil {
			if has, absent := getXattr(to, name); absent != nil || !bytes.Equal(has, value) {
				err = unix.Fsetxattr(to, name, value, 0)
			}
		}
		switch {
		case err == nil:
		case name == aclXattr:
			lose("its ACL", err)
		case name == capabilityXattr:
			lose("its capabilities", err)
		default:
			lose(fmt.Sprintf("its extended attribute %q", name), err)
		}
	}
}
