//go:build gpu

// Package gputest tests the GPU calls, which need a CUDA driver or the simulator. This file plays the host that owns
// GPU memory, since a test file cannot use cgo.
package gputest

/*
#cgo LDFLAGS: -ldl
#include <dlfcn.h>
#include <stdint.h>

#define DRIVER(name, ...) ((int (*)(__VA_ARGS__))dlsym(dlopen("libcuda.so", RTLD_NOW), #name))

static int enter(void) {
    void* context = 0;
    return DRIVER(cuDevicePrimaryCtxRetain, void**, int)(&context, 0) || DRIVER(cuCtxSetCurrent, void*)(context);
}

static int upload(const void* from, size_t size, uint64_t* to) {
    return enter() || DRIVER(cuMemAlloc_v2, uint64_t*, size_t)(to, size) ||
           DRIVER(cuMemcpyHtoD_v2, uint64_t, const void*, size_t)(*to, from, size);
}

static int download(uint64_t from, size_t size, void* to) {
    return enter() || DRIVER(cuMemcpyDtoH_v2, void*, uint64_t, size_t)(to, from, size);
}
*/
import "C"

import "unsafe"

// upload copies items to new memory on the first GPU, which goes with the process.
func upload[T any](items []T) uintptr {
	var address C.uint64_t
	if C.upload(unsafe.Pointer(&items[0]), C.size_t(len(items))*C.size_t(unsafe.Sizeof(items[0])), &address) != 0 {
		panic("the upload failed")
	}
	return uintptr(address)
}

func download[T any](address uintptr, count int) []T {
	items := make([]T, count)
	if C.download(C.uint64_t(address), C.size_t(count)*C.size_t(unsafe.Sizeof(items[0])), unsafe.Pointer(&items[0])) != 0 {
		panic("the download failed")
	}
	return items
}
