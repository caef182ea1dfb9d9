package grand_test

import (
	"errors"
	"math/rand"
	"reflect"
	"strings"
	"testing"

	"grand"
)

const dim = 8

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func errOf[T any](_ T, err error) error { return err }

// fails checks an error's kind, and words of its message.
func fails(t *testing.T, err, kind error, words string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("got the error %v, want %v with %q", err, kind, words)
	}
}

func span(first, end int64) []int64 {
	ids := []int64{}
	for id := first; id < end; id++ {
		ids = append(ids, id)
	}
	return ids
}

func gaussian(rows int, seed int64) []float32 {
	random := rand.New(rand.NewSource(seed))
	values := make([]float32, rows*dim)
	for i := range values {
		values[i] = float32(random.NormFloat64())
	}
	return values
}

func create[T grand.Component](t *testing.T, options grand.Options) *grand.Index[T] {
	options.Device = grand.CPU
	index := must(grand.New[T](options))
	t.Cleanup(func() { index.Close() })
	return index
}

// cloud holds gaussian(rows, 1) under the ids from 0.
func cloud(t *testing.T, rows int) *grand.Index[float32] {
	index := create[float32](t, grand.Options{Dim: dim})
	must(index.Insert(span(0, int64(rows)), gaussian(rows, 1)))
	return index
}

// line holds the points 0 to 99 of a line, each under its own value.
func line() *grand.Index[float32] {
	index := must(grand.New[float32](grand.Options{Dim: 1, Device: grand.CPU}))
	points := make([]float32, 100)
	for i := range points {
		points[i] = float32(i)
	}
	must(index.Insert(span(0, 100), points))
	return index
}

// panicOf gives what body panics with.
func panicOf(body func()) (value any) {
	defer func() { value = recover() }()
	body()
	return nil
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }
