// Package opaque lets a public type hide an internal value from users, but not from
// the other packages of this module. A package declares
//
//	type Plan opaque.Handle[manifest.Plan]
//
// and [Wrap] and [Unwrap] then convert between the two without a copy.
package opaque

// A Handle refers to a value that only this package can reach.
type Handle[T any] struct{ value *T }

// Wrap returns a handle of type H for a value, or nil for nil.
func Wrap[H ~struct{ value *T }, T any](value *T) *H {
	if value == nil {
		return nil
	}
	return &H{value}
}

// Unwrap returns the value behind a handle, or nil for nil.
func Unwrap[H ~struct{ value *T }, T any](handle *H) *T {
	if handle == nil {
		return nil
	}
	return Handle[T](*handle).value
}
