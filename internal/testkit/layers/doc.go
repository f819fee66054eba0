// Package layers has only a test, which keeps the module's imports pointing
// down the layers that docs/development.md describes.
package layers
