//go:build purego

package kernel

func supported() []Path { return []Path{Scalar} }
