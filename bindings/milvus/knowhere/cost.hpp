// What Milvus must set aside before it loads a segment's index.

#ifndef GRAND_KNOWHERE_COST_HPP
#define GRAND_KNOWHERE_COST_HPP

#include <cstdint>

#include "config.hpp"

namespace grand::milvus {

// In bytes. The memory is the host's: Milvus does not ask about a GPU's.
struct Cost {
    std::uint64_t memory;
    std::uint64_t disk;
};

// `rows` and `dim` are 0 where Milvus does not tell them, and the memory is then an upper bound.
Cost cost_of_load(const Config& config, Element element, std::uint64_t file_bytes, std::int64_t rows, std::int64_t dim);

}  // namespace grand::milvus

#endif
