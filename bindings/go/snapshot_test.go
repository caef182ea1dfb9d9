package grand_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"syscall"
	"testing"
	"testing/iotest"

	"grand"
)

func TestEveryWayOfLoadingAnswersLikeTheSavedIndex(t *testing.T) {
	index, path, onCPU := cloud(t, 300), filepath.Join(t.TempDir(), "é.grand"), &grand.LoadOptions{Device: grand.CPU}
	ok(t, index.Save(path))
	snapshot := must(index.MarshalBinary())
	var stream bytes.Buffer
	equal(t, must(index.WriteTo(&stream)), must(index.SnapshotSize()))
	stream.WriteString("what follows")
	for _, loaded := range []*grand.Index[float32]{
		must(grand.Load[float32](path, onCPU)),
		must(grand.LoadBytes[float32](snapshot, onCPU)),
		must(grand.Read[float32](&stream, onCPU)),
		must(grand.Read[float32](iotest.DataErrReader(iotest.HalfReader(bytes.NewReader(snapshot))), onCPU)),
	} {
		equal(t, must(loaded.Search(gaussian(5, 2), 10, nil)), must(index.Search(gaussian(5, 2), 10, nil)))
		ok(t, loaded.Close())
	}
	equal(t, stream.String(), "what follows")

	header := must(grand.LoadHeader(path))
	equal(t, must(grand.ReadHeader(bytes.NewReader(snapshot))), header)
	equal(t, []int{header.Len, header.Options.Dim, int(header.Bytes), header.Version}, []int{300, dim, len(snapshot), grand.SnapshotVersion()})
}

func TestLoadOptionsReplaceTheSavedCapacities(t *testing.T) {
	snapshot := must(create[uint8](t, grand.Options{Dim: 1, MaxCapacity: 10}).MarshalBinary())
	equal(t, must(grand.ReadHeader(bytes.NewReader(snapshot))).Element, grand.ElementUint8)
	equal(t, must(must(grand.LoadBytes[uint8](snapshot, &grand.LoadOptions{})).Options()).MaxCapacity, 10)
	capacity, lifted := 40, 0
	loaded := must(grand.LoadBytes[uint8](snapshot, &grand.LoadOptions{Threads: 1, Capacity: &capacity, MaxCapacity: &lifted}))
	options := must(loaded.Options())
	equal(t, []int{options.Threads, options.Capacity, options.MaxCapacity}, []int{1, 40, 0})
}

func TestAFailedSaveOrLoadSaysWhy(t *testing.T) {
	index, broken := cloud(t, 300), errors.New("the disk is gone")
	snapshot := must(index.MarshalBinary())
	half := snapshot[:len(snapshot)/2]

	written, err := index.WriteTo(writerFunc(func([]byte) (int, error) { return 3, broken }))
	equal(t, written, 3)
	fails(t, err, broken, "the disk is gone")
	fails(t, err, grand.ErrIO, "")
	fails(t, errOf(index.WriteTo(writerFunc(func([]byte) (int, error) { return 1, nil }))), io.ErrShortWrite, "")
	fails(t, errOf(grand.Read[float32](io.MultiReader(bytes.NewReader(half), iotest.ErrReader(broken)), nil)), broken, "")

	_, err = grand.Read[float32](bytes.NewReader(half), nil)
	fails(t, err, grand.ErrSnapshotTruncated, "")
	equal(t, errors.Is(err, io.EOF), false)
	fails(t, errOf(grand.LoadBytes[int8](snapshot, nil)), grand.ErrInvalidArgument, "float32 vectors, not int8")
	fails(t, errOf(grand.LoadBytes[float32](make([]byte, 1000), nil)), grand.ErrNotASnapshot, "")
	fails(t, errOf(grand.Load[float32](filepath.Join(t.TempDir(), "missing"), nil)), fs.ErrNotExist, "missing")
	snapshot[len(half)] ^= 1
	fails(t, errOf(grand.LoadBytes[float32](snapshot, nil)), grand.ErrSnapshotDamaged, "")
}

func TestAFileErrorMatchesItsErrno(t *testing.T) {
	folder := t.TempDir()
	fails(t, cloud(t, 1).Save(folder+"/absent/index"), fs.ErrNotExist, "absent")
	fails(t, errOf(grand.Load[float32](folder, nil)), syscall.EISDIR, folder)
}

func TestANoteComesBackFromTheHeader(t *testing.T) {
	index, path := cloud(t, 10), t.TempDir()+"/noted"
	options := &grand.SaveOptions{Note: []byte("log\x00position")}
	var stream bytes.Buffer
	ok(t, index.SaveWith(path, options))
	must(index.WriteToWith(&stream, options))
	equal(t, must(grand.LoadHeader(path)).Note, options.Note)
	equal(t, must(grand.ReadHeader(&stream)).Note, options.Note)
	options.Note = make([]byte, grand.MaxNote+1)
	fails(t, index.SaveWith(path, options), grand.ErrLimitExceeded, "note")
}
