// A Knowhere IndexNode over a grand::Index. It holds one Milvus segment, and a row's id is its offset there.
//
// Knowhere's signatures change between releases. All the work is here, and knowhere_<release>.cpp forwards to it.

#ifndef GRAND_KNOWHERE_NODE_HPP
#define GRAND_KNOWHERE_NODE_HPP

#if __has_include(<knowhere/index/index_node.h>)
#include <knowhere/index/index_node.h>
#else
#include <knowhere/index_node.h>
#endif

#include <grand.hpp>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "config.hpp"
#include "errors.hpp"

namespace grand::milvus {

// "GRAND", and the built-in index types that the environment's GRAND_MILVUS_REPLACES lists.
std::vector<std::string> index_types();

// Hands out the pages of an iterator one neighbour at a time. Knowhere's iterators fail by throwing.
class Cursor : public knowhere::IndexNode::iterator {
public:
    explicit Cursor(Iterator pages);

    std::pair<std::int64_t, float> Next() override;

protected:
    bool has_next() const { return position_ < page_.ids.size(); }

private:
    static constexpr std::size_t page_size = 64;

    Iterator pages_;
    Neighbours page_;
    std::size_t position_ = 0;
};

// Searches may run during an add. Knowhere lets nothing overlap a train or a deserialise.
class Node : public knowhere::IndexNode {
public:
    using Result = knowhere::expected<knowhere::DataSetPtr>;
    using Iterators = std::vector<std::shared_ptr<iterator>>;

    Node(std::int32_t version, std::string type, Element element)
        : IndexNode(version), type_(std::move(type)), element_(element) {}

    knowhere::Status Serialize(knowhere::BinarySet& binaries) const override;
    std::unique_ptr<knowhere::BaseConfig> CreateConfig() const override { return std::make_unique<Config>(); }
    bool HasRawData(const std::string& /*metric*/) const override { return true; }
    std::int64_t Dim() const override { return index_ ? index_->dim() : 0; }
    std::int64_t Count() const override { return index_ ? index_->size() : 0; }
    std::int64_t Size() const override;
    std::string Type() const override { return type_; }

protected:
    knowhere::Status train(const knowhere::DataSet& rows, const knowhere::Config& config);
    knowhere::Status add(const knowhere::DataSet& rows);
    knowhere::Status load(const knowhere::BinarySet& binaries, const knowhere::Config& config);
    knowhere::Status load(const std::string& path, const knowhere::Config& config);

    Result search(const knowhere::DataSet& queries, const knowhere::Config& config,
                  const knowhere::BitsetView& excluded) const;
    // Keeps the nearest `limit` of each query's results, if that is given.
    Result range_search(const knowhere::DataSet& queries, const knowhere::Config& config,
                        const knowhere::BitsetView& excluded, std::optional<std::size_t> limit) const;
    Result vectors_by_id(const knowhere::DataSet& ids) const;

    static Result no_index_meta() {
        return Result::Err(knowhere::Status::not_implemented, "GrAND has no view of its graph for Feder");
    }

    template <class ReleaseCursor>
    knowhere::expected<Iterators> iterate(const knowhere::DataSet& queries, const knowhere::Config& config,
                                          const knowhere::BitsetView& excluded) const {
        return attempt("iterate", [&] {
            SearchOptions options = Config::of(config).for_search(excluded);
            Iterators cursors;
            for (std::int64_t row = 0; row < queries.GetRows(); ++row) {
                cursors.push_back(std::make_shared<ReleaseCursor>(index().iterate(vectors(queries, row, 1), options)));
            }
            return cursors;
        });
    }

private:
    const Index& index() const;
    Vectors vectors(const knowhere::DataSet& set, std::size_t first, std::size_t count) const;
    Vectors vectors(const knowhere::DataSet& set) const { return vectors(set, 0, set.GetRows()); }
    void adopt(Index loaded);

    std::string type_;
    Element element_;
    std::optional<Index> index_;
    // An add numbers its rows from the size, and a snapshot keeps its length only until the next add.
    mutable std::mutex adding_;
};

}  // namespace grand::milvus

#endif
