package disk

import "errors"

func inheritAttributes(to, from int, lose func(what string, why error)) {
	copyXattrs(to, from, lose)
	lose("any ACL", errors.New("quasicast cannot read it on macOS"))
}
