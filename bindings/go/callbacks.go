package grand

// #include "bridge.h"
import "C"

import (
	"io"
	"runtime/cgo"
	"sync/atomic"
	"unsafe"
)

// callback is Go code that the library calls. It has the one function that its kind needs.
type callback struct {
	progress func(done, total int) error
	stop     func() error
	admits   func(id int64) bool
	writer   io.Writer
	reader   io.Reader

	// context is a cgo.Handle of the callback. It lies in C's memory, since an iterator keeps it between calls.
	context  unsafe.Pointer
	panicked atomic.Pointer[any]
	// The rest are set on the calling thread only.
	err     error // what stopped the call
	ended   error // what the reader last returned
	written int64
}

// register makes the context, which lasts until release.
func register(c *callback) *callback {
	c.context = C.malloc(C.sizeof_uintptr_t)
	*(*cgo.Handle)(c.context) = cgo.NewHandle(c)
	return c
}

func (c *callback) release() {
	if c != nil {
		(*cgo.Handle)(c.context).Delete()
		C.free(c.context)
	}
}

// call runs a function of the library that may call c, which may be nil, and hands on what went wrong in c.
func (c *callback) call(function func() cStatus) error {
	return c.explain(call(function))
}

// explain hands on what went wrong in c, which may be nil, during the call that has just returned err.
func (c *callback) explain(err error) error {
	if c == nil {
		return err
	}
	if value := c.panicked.Swap(nil); value != nil {
		panic(*value)
	}
	return because(err, c.err)
}

// answer runs body for the library, and gives 1 if it returns true or panics. No panic may unwind through C.
func answer(context unsafe.Pointer, body func(*callback) bool) (verdict C.int32_t) {
	c := (*cgo.Handle)(context).Value().(*callback)
	defer func() {
		if value := recover(); value != nil {
			kept := value // Only a panic allocates.
			c.panicked.CompareAndSwap(nil, &kept)
			verdict = 1
		}
	}()
	if body(c) {
		return 1
	}
	return 0
}

//export goGrandProgress
func goGrandProgress(context unsafe.Pointer, done, total C.size_t) C.int32_t {
	return answer(context, func(c *callback) bool {
		if err := c.progress(int(done), int(total)); err != nil {
			c.err = err
		}
		return c.err != nil
	})
}

//export goGrandStop
func goGrandStop(context unsafe.Pointer) C.int32_t {
	return answer(context, func(c *callback) bool {
		c.err = c.stop()
		return c.err != nil
	})
}

//export goGrandFilter
func goGrandFilter(context unsafe.Pointer, id C.int64_t) C.int32_t {
	return answer(context, func(c *callback) bool { return c.admits(int64(id)) })
}

//export goGrandWrite
func goGrandWrite(context, bytes unsafe.Pointer, size C.size_t) C.int32_t {
	return answer(context, func(c *callback) bool {
		n, err := c.writer.Write(unsafe.Slice((*byte)(bytes), size))
		if err == nil && n != int(size) {
			err = io.ErrShortWrite
		}
		c.written, c.err = c.written+int64(n), err
		return err != nil
	})
}

//export goGrandRead
func goGrandRead(context, buffer unsafe.Pointer, capacity C.size_t, size *C.size_t) C.int32_t {
	return answer(context, func(c *callback) bool {
		// A reader may give bytes and an error together. The error counts only if more is needed.
		n := 0
		for n == 0 && c.ended == nil && capacity > 0 {
			n, c.ended = c.reader.Read(unsafe.Slice((*byte)(buffer), capacity))
		}
		*size = C.size_t(n)
		if n == 0 && c.ended != io.EOF {
			c.err = c.ended
		}
		return c.err != nil
	})
}
