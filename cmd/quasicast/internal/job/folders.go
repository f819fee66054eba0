package job

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"example.com/quasicast/internal/disk"
)

// needFolder checks that a folder exists, or makes it if create is set. undo
// removes what it made, as far as that is still empty.
func needFolder(dir string, create bool) (undo func(), err error) {
	switch _, err := os.Stat(dir); {
	case !errors.Is(err, fs.ErrNotExist) || dir == "":
		return func() {}, nil // any other error shows when the folder is opened
	case !create:
		return nil, fmt.Errorf("the folder %s does not exist; --create makes it", dir)
	}
	return disk.MakePath(dir)
}

// userOf returns the user that a flag names, either by its name or by its folder's path.
func userOf(name string, dirOf map[string]string) string {
	if _, ok := dirOf[name]; !ok && name != "" {
		for user, dir := range dirOf {
			if filepath.Clean(dir) == filepath.Clean(name) {
				return user
			}
		}
	}
	return name
}

// nameFolders names each folder's user by its base name or, where base names
// repeat, by its path. No folder may be another, or lie within another.
func nameFolders(dirs []string) (dirOf map[string]string, users []string, err error) {
	paths, uses := make([]string, len(dirs)), make(map[string]int)
	users = make([]string, len(dirs))
	for i, dir := range dirs {
		if users[i], err = userName("", dir); err != nil {
			return nil, nil, err
		}
		uses[users[i]]++
		if paths[i], err = realPath(dir); err != nil {
			return nil, nil, err
		}
		for k, other := range paths[:i] {
			if disk.Within(paths[i], other) || disk.Within(other, paths[i]) {
				return nil, nil, fmt.Errorf("the folders %s and %s are the same, or one is inside the other", dirs[k], dir)
			}
		}
	}
	dirOf = make(map[string]string)
	for i, dir := range dirs {
		if uses[users[i]] > 1 {
			users[i] = dir
		}
		dirOf[users[i]] = dir
	}
	return dirOf, users, nil
}
