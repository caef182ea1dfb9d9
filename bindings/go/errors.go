package grand

// #include "bridge.h"
import "C"

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"syscall"
)

// ErrClosed is the error of a call on a closed index or iterator, and of a write that Close cut short.
var ErrClosed = errors.New("grand: use of a closed index or iterator")

// Status is a kind of failure. Test for one with [errors.Is]. Later releases may add kinds.
type Status int32

const (
	ErrNullPointer       Status = C.GRAND_NULL_POINTER       // a GPU address is 0
	ErrSizeOverflow      Status = C.GRAND_SIZE_OVERFLOW      // a buffer's size overflows
	ErrInvalidArgument   Status = C.GRAND_INVALID_ARGUMENT   // a wrong length, an unknown knob, the id -1
	ErrInvalidVector     Status = C.GRAND_INVALID_VECTOR     // NaN, infinity, or a vector whose distances overflow
	ErrDuplicateID       Status = C.GRAND_DUPLICATE_ID       // an id is live, or stands twice in a batch
	ErrNotFound          Status = C.GRAND_NOT_FOUND          // an id is not live
	ErrLimitExceeded     Status = C.GRAND_LIMIT_EXCEEDED     // one of the Max constants was passed
	ErrFull              Status = C.GRAND_FULL               // the index would pass Options.MaxCapacity
	ErrOutOfMemory       Status = C.GRAND_OUT_OF_MEMORY      // host or GPU memory ran out
	ErrDeviceUnavailable Status = C.GRAND_DEVICE_UNAVAILABLE // no driver, an old one, no such GPU
	ErrDeviceFault       Status = C.GRAND_DEVICE_FAULT       // the GPU failed during the call
	ErrUnsupported       Status = C.GRAND_UNSUPPORTED        // not on this device, or not from a callback
	ErrCancelled         Status = C.GRAND_CANCELLED          // the context ended, or the index was closed
	ErrIO                Status = C.GRAND_IO                 // a file, a reader or a writer failed
	ErrNotASnapshot      Status = C.GRAND_NOT_A_SNAPSHOT     // the bytes are something else
	ErrSnapshotTruncated Status = C.GRAND_SNAPSHOT_TRUNCATED // the snapshot ends early
	ErrSnapshotDamaged   Status = C.GRAND_SNAPSHOT_DAMAGED   // it fails a checksum or contradicts itself
	ErrSnapshotTooNew    Status = C.GRAND_SNAPSHOT_TOO_NEW   // a later release saved it
	ErrInternal          Status = C.GRAND_INTERNAL           // a bug in the library; close the index
)

// Error is the name of the status in the C API, such as "GRAND_NOT_FOUND".
func (s Status) Error() string { return C.GoString(C.grand_status_name(cStatus(s))) }

// Error is a failed call.
type Error struct {
	Status Status
	// Message names the argument, its value and the remedy.
	Message string
	// Cause is the error of the context, reader or writer that stopped the call, the [syscall.Errno] of a file, or nil.
	Cause error
}

func (e *Error) Error() string {
	if e.Cause != nil && !strings.Contains(strings.ToLower(e.Message), e.Cause.Error()) {
		return fmt.Sprintf("grand: %s: %v", e.Message, e.Cause)
	}
	return "grand: " + e.Message
}

// Unwrap lets [errors.Is] match both the status and the cause.
func (e *Error) Unwrap() []error {
	if e.Cause != nil {
		return []error{e.Status, e.Cause}
	}
	return []error{e.Status}
}

// call runs one function of the library. Its message is kept by OS thread, so the goroutine must not move before it is
// read.
func call(function func() cStatus) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	status := function()
	if status == C.GRAND_OK {
		return nil
	}
	failure := &Error{Status: Status(status), Message: C.GoString(C.grand_last_error())}
	if errno := C.grand_last_errno(); errno != 0 {
		failure.Cause = syscall.Errno(errno)
	}
	return failure
}

// because gives a failed call its cause.
func because(err, cause error) error {
	if failure, ok := err.(*Error); ok && cause != nil {
		failure.Cause = cause
	}
	return err
}

func invalid(format string, values ...any) error {
	return &Error{Status: ErrInvalidArgument, Message: fmt.Sprintf(format, values...)}
}

// sizes converts Go's signed counts, and keeps the first complaint.
type sizes struct{ err error }

func (s *sizes) of(name string, value int) C.size_t {
	if value < 0 && s.err == nil {
		s.err = invalid("%s is %d; it cannot be negative", name, value)
	}
	return C.size_t(value)
}

// cString is text with a NUL at its end, in Go's memory.
func cString(name, text string) (*C.char, error) {
	if strings.Contains(text, "\x00") {
		return nil, invalid("%s is %q; it cannot hold a NUL byte", name, text)
	}
	return pointer[C.char]([]byte(text + "\x00")), nil
}
