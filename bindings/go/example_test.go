package grand_test

import (
	"bytes"
	"errors"
	"fmt"
	"log"

	"grand"
)

func Example() {
	index, err := grand.New[float32](grand.Options{Dim: 2})
	if err != nil {
		log.Fatal(err)
	}
	defer index.Close()
	if _, err := index.Insert([]int64{10, 20, 30}, []float32{0, 0, 3, 4, 6, 8}); err != nil {
		log.Fatal(err)
	}
	found, err := index.Search([]float32{3, 3}, 2, nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(found.Row(0))
	// Output: [20 10] [1 18]
}

func ExampleIndex_RangeSearch() {
	index := line() // The points 0 to 99, each under its own value.
	defer index.Close()
	found, err := index.RangeSearch([]float32{0, 99}, 4, &grand.SearchOptions{Filter: grand.DenyIDs([]int64{99})})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(found.Row(0))
	fmt.Println(found.Row(1))
	// Output:
	// [0 1] [0 1]
	// [98] [1]
}

func ExampleIndex_Iterate() {
	index := line() // The points 0 to 99, each under its own value.
	defer index.Close()
	twenties := grand.AllowFunc(func(id int64) bool { return id%20 == 0 })
	pages, err := index.Iterate([]float32{0}, &grand.SearchOptions{Filter: twenties})
	if err != nil {
		log.Fatal(err)
	}
	defer pages.Close()
	ids, scores := make([]int64, 3), make([]float32, 3)
	for count := len(ids); count == len(ids); {
		if count, err = pages.Next(ids, scores); err != nil {
			log.Fatal(err)
		}
		fmt.Println(ids[:count])
	}
	// Output:
	// [0 20 40]
	// [60 80]
}

func ExampleRead() {
	index := line() // The points 0 to 99, each under its own value.
	defer index.Close()
	var snapshot bytes.Buffer
	if _, err := index.WriteTo(&snapshot); err != nil {
		log.Fatal(err)
	}
	loaded, err := grand.Read[float32](&snapshot, nil)
	if err != nil {
		log.Fatal(err)
	}
	defer loaded.Close()
	fmt.Println(loaded.Len())
	// Output: 100 <nil>
}

func ExampleStatus() {
	index := line() // The points 0 to 99, each under its own value.
	defer index.Close()
	added, err := index.Insert([]int64{100, 7}, []float32{100, 7})
	fmt.Println(added, errors.Is(err, grand.ErrDuplicateID))
	// Output: 0 true
}
