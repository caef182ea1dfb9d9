module grand

go 1.22
