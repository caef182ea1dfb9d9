package grand_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"testing"

	"grand"
)

// together runs body in count goroutines, and waits for them.
func together(count int, body func(worker int64)) {
	var group sync.WaitGroup
	for worker := range count {
		group.Add(1)
		go func() {
			defer group.Done()
			body(int64(worker))
		}()
	}
	group.Wait()
}

func TestGoroutinesWriteAndReadAtOnce(t *testing.T) {
	index := cloud(t, 0)
	even := &grand.SearchOptions{Filter: grand.AllowFunc(func(id int64) bool { return id%2 == 0 })}
	together(8, func(worker int64) {
		for first := worker * 100; first < worker*100+100; first += 10 {
			must(index.Insert(span(first, first+10), gaussian(10, first)))
			must(index.Delete(span(first, first+5)))
			for _, id := range must(index.Search(gaussian(4, first), 2, even)).IDs {
				if id%2 != 0 {
					t.Errorf("the filter let %d through", id)
				}
			}
		}
	})
	equal(t, must(index.Len()), 400)
}

func TestEachGoroutineGetsItsOwnMessage(t *testing.T) {
	index := cloud(t, 1)
	together(64, func(worker int64) {
		for round := range int64(500) {
			id := 1e9 + worker*1000 + round
			fails(t, errOf(index.Get([]int64{id})), grand.ErrNotFound, fmt.Sprint(id))
		}
	})
}

func TestEveryCallAfterCloseIsAnError(t *testing.T) {
	closed := cloud(t, 1)
	ok(t, closed.Close())
	for _, index := range []*grand.Index[float32]{closed, {}, nil} {
		ids, vector := []int64{0}, gaussian(1, 1)
		for _, err := range []error{
			index.Close(), index.Repair(), index.Compact(), index.Reserve(1), index.MoveTo(grand.CPU), index.Save("x"),
			errOf(index.Insert(ids, vector)), errOf(index.Upsert(ids, vector)), errOf(index.Delete(ids)),
			errOf(index.Search(vector, 1, nil)), errOf(index.RangeSearch(vector, 1, nil)), errOf(index.Iterate(vector, nil)),
			errOf(index.Get(ids)), errOf(index.Contains(ids)), errOf(index.IDs()), errOf(index.Len()), errOf(index.Clear()),
			errOf(index.Options()), errOf(index.Stats()), errOf(index.Check()), errOf(index.WriteTo(io.Discard)),
			errOf(index.MarshalBinary()), index.SearchGPU(grand.GPUNeighbors{}, grand.GPUVectors{}, nil),
		} {
			fails(t, err, grand.ErrClosed, "closed")
		}
	}
}

func TestCloseStopsARunningWrite(t *testing.T) {
	index := cloud(t, 100)
	closer := &grand.WriteOptions{Progress: func(int, int) { together(1, func(int64) { ok(t, index.Close()) }) }}
	fails(t, errOf(index.InsertContext(context.Background(), span(100, 5100), gaussian(5000, 2), closer)), grand.ErrClosed, "")
}

func TestCloseLetsARunningSearchFinish(t *testing.T) {
	index, queries := cloud(t, 1000), gaussian(50, 2)
	want := must(index.Search(queries, 5, &grand.SearchOptions{Exact: true}))
	closer := grand.AllowFunc(func(int64) bool { index.Close(); return true })
	equal(t, must(index.Search(queries, 5, &grand.SearchOptions{Exact: true, Filter: closer})), want)
	fails(t, errOf(index.Len()), grand.ErrClosed, "")
}

func TestCallsThatRaceWithCloseSucceedOrSaySo(t *testing.T) {
	for range 20 {
		index := cloud(t, 200)
		together(6, func(worker int64) {
			var err error
			for round := int64(0); err == nil; round++ {
				if worker < 2 && round == 5 {
					index.Close()
				}
				err = errors.Join(errOf(index.Search(gaussian(4, round), 3, nil)), errOf(index.Upsert(span(0, 4), gaussian(4, round))))
			}
			fails(t, err, grand.ErrClosed, "")
		})
	}
}

func TestAPanicInACallbackReachesTheCallerAndSparesTheIndex(t *testing.T) {
	index := cloud(t, 500)
	filter := &grand.SearchOptions{Filter: grand.AllowFunc(func(int64) bool { panic("filter") })}
	progress := &grand.WriteOptions{Progress: func(int, int) { panic("progress") }}
	equal(t, panicOf(func() { index.Search(gaussian(50, 2), 3, filter) }), any("filter"))
	equal(t, panicOf(func() { must(index.Iterate(gaussian(1, 2), filter)).Next(span(0, 1), []float32{0}) }), any("filter"))
	equal(t, panicOf(func() { index.DeleteContext(context.Background(), span(0, 9), progress) }), any("progress"))
	equal(t, panicOf(func() { index.WriteTo(writerFunc(func([]byte) (int, error) { panic("writer") })) }), any("writer"))
	equal(t, must(index.Delete(span(0, 500))), 500)
}

func TestAnIteratorWhoseFilterPanickedGivesNoUnjudgedID(t *testing.T) {
	filter := grand.AllowFunc(func(int64) bool { panic("filter") })
	pages := must(cloud(t, 500).Iterate(gaussian(1, 2), &grand.SearchOptions{Filter: filter}))
	ids, scores := make([]int64, 1), make([]float32, 1)
	equal(t, panicOf(func() { pages.Next(ids, scores) }), any("filter"))
	fails(t, errOf(pages.Next(ids, scores)), grand.ErrClosed, "")
}

func TestACallbackThatCallsItsIndexGetsAnError(t *testing.T) {
	index := cloud(t, 10)
	var err error
	filter := grand.AllowFunc(func(id int64) bool {
		if id == 0 {
			_, err = index.Delete([]int64{1})
		}
		return true
	})
	must(index.Search(gaussian(1, 1), 10, &grand.SearchOptions{Filter: filter}))
	fails(t, err, grand.ErrUnsupported, "")
}
