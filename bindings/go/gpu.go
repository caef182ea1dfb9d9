package grand

// #include "bridge.h"
import "C"

import "context"

// GPU describes one GPU.
type GPU struct {
	Device                           Device
	Name                             string
	TotalBytes, Multiprocessors      int
	CapabilityMajor, CapabilityMinor int
}

// GPUs lists the GPUs, or says with [ErrDeviceUnavailable] why the CUDA driver cannot be used.
func GPUs() ([]GPU, error) {
	var count C.size_t
	if err := call(func() cStatus { return C.grand_gpu_count(&count) }); err != nil {
		return nil, err
	}
	var gpus []GPU
	for ordinal := range count {
		var info C.grand_gpu_info_t
		if err := call(func() cStatus {
			if status := C.grand_gpu_info_init(&info, C.sizeof_grand_gpu_info_t); status != C.GRAND_OK {
				return status
			}
			return C.grand_gpu_describe(ordinal, &info)
		}); err != nil {
			return nil, err
		}
		gpus = append(gpus, GPU{
			Device:          CUDA(uint16(ordinal)),
			Name:            C.GoString(&info.name[0]),
			TotalBytes:      int(info.total_bytes),
			Multiprocessors: int(info.multiprocessors),
			CapabilityMajor: int(info.capability_major),
			CapabilityMinor: int(info.capability_minor),
		})
	}
	return gpus, nil
}

// GPUVectors are vectors in the memory of the index's GPU, allocated in that GPU's primary context. An index on the
// CPU refuses them with [ErrUnsupported].
type GPUVectors struct {
	// Address is the CUdeviceptr of Count vectors.
	Address uintptr
	Count   int
	// Stream is the CUstream whose queued work they are read after; 0 for the default stream.
	Stream uintptr
}

// GPUNeighbors is [Neighbors] in the memory of the index's GPU.
type GPUNeighbors struct {
	K int
	// IDs and Scores are the CUdeviceptr of K int64 and of K float32 for each query.
	IDs, Scores uintptr
}

// InsertGPU is [Index.InsertContext] for vectors on the GPU. They have been read when it returns.
func (ix *Index[T]) InsertGPU(ctx context.Context, ids []int64, vectors GPUVectors, options *WriteOptions) (int, error) {
	return ix.putGPU(ctx, false, ids, vectors, options)
}

// UpsertGPU is [Index.UpsertContext] for vectors on the GPU. They have been read when it returns.
func (ix *Index[T]) UpsertGPU(ctx context.Context, ids []int64, vectors GPUVectors, options *WriteOptions) (int, error) {
	return ix.putGPU(ctx, true, ids, vectors, options)
}

func (ix *Index[T]) putGPU(ctx context.Context, replace bool, ids []int64, vectors GPUVectors, options *WriteOptions) (int, error) {
	if vectors.Count != len(ids) {
		return 0, invalid("there are %d vectors and %d ids; each vector needs one id", vectors.Count, len(ids))
	}
	return ix.write(ctx, options, func(raw cIndex, how cWrite, applied *C.size_t) cStatus {
		return C.put_from_gpu(raw, C.bool(replace), pointer[C.int64_t](ids), C.uintptr_t(vectors.Address),
			C.size_t(len(ids)), how, C.uintptr_t(vectors.Stream), applied)
	})
}

// SearchGPU is [Index.SearchInto] for queries and results on the GPU. Work that is queued on the queries' stream after
// the call sees the results, whose buffers must last until then.
func (ix *Index[T]) SearchGPU(found GPUNeighbors, queries GPUVectors, options *SearchOptions) error {
	return ix.SearchGPUContext(context.Background(), found, queries, options)
}

// SearchGPUContext is [Index.SearchGPU], stopped as [Index.SearchContext] is.
func (ix *Index[T]) SearchGPUContext(ctx context.Context, found GPUNeighbors, queries GPUVectors, options *SearchOptions) error {
	var size sizes
	count, k := size.of("Count", queries.Count), size.of("K", found.K)
	if size.err != nil {
		return size.err
	}
	return ix.read(ctx, options, func(raw cIndex, how cSearch) cStatus {
		return C.search_on_gpu(raw, C.uintptr_t(queries.Address), count, k, how, C.uintptr_t(queries.Stream),
			C.uintptr_t(found.IDs), C.uintptr_t(found.Scores))
	})
}

// RangeSearchGPU is [Index.RangeSearch] for queries on the GPU. The results come to the host.
func (ix *Index[T]) RangeSearchGPU(queries GPUVectors, radius float32, options *SearchOptions) (Ranges, error) {
	return ix.RangeSearchGPUContext(context.Background(), queries, radius, options)
}

// RangeSearchGPUContext is [Index.RangeSearchGPU], stopped as [Index.SearchContext] is.
func (ix *Index[T]) RangeSearchGPUContext(ctx context.Context, queries GPUVectors, radius float32, options *SearchOptions) (Ranges, error) {
	var size sizes
	count := size.of("Count", queries.Count)
	if size.err != nil {
		return Ranges{}, size.err
	}
	return ix.ranges(ctx, queries.Count, options, func(raw cIndex, how cSearch, to **C.grand_ranges_t) cStatus {
		return C.range_search_on_gpu(raw, C.uintptr_t(queries.Address), count, C.float(radius), how,
			C.uintptr_t(queries.Stream), to)
	})
}
