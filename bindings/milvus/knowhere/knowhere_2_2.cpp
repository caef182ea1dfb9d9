// The node in the signatures of Knowhere 2.2 (Milvus 2.3), which has float32 vectors only.

#include <knowhere/factory.h>

#include "node.hpp"

namespace grand::milvus {
namespace {

using knowhere::BitsetView;
using knowhere::DataSet;
using knowhere::Status;
using Settings = const knowhere::Config&;

struct ReleaseCursor final : knowhere::IndexNode::iterator {
    explicit ReleaseCursor(Cursor opened) : cursor(std::move(opened)) {}

    bool HasNext() const override { return cursor.has_next(); }
    std::pair<std::int64_t, float> Next() override { return cursor.next(); }

    mutable Cursor cursor;
};

struct ReleaseNode final : Node {
    using Node::Node;

    Status Train(const DataSet& rows, Settings config) override { return train(rows, config); }
    Status Add(const DataSet& rows, Settings) override { return add(rows); }
    Status Deserialize(const knowhere::BinarySet& binaries, Settings config) override { return load(binaries, config); }
    Status DeserializeFromFile(const std::string& path, Settings config) override { return load(path, config); }
    Result GetVectorByIds(const DataSet& ids) const override { return vectors_by_id(ids); }
    Result GetIndexMeta(Settings) const override { return no_index_meta(); }

    Result Search(const DataSet& queries, Settings config, const BitsetView& excluded) const override {
        return search({queries, config, excluded});
    }

    Result RangeSearch(const DataSet& queries, Settings config, const BitsetView& excluded) const override {
        return range_search({queries, config, excluded}, std::nullopt);
    }

    knowhere::expected<Iterators> AnnIterator(const DataSet& queries, Settings config,
                                              const BitsetView& excluded) const override {
        return iterate<ReleaseCursor>({queries, config, excluded}, /*ordered=*/false);
    }
};

// The loader initialises libknowhere.so first, as a dependency, so these entries replace the built-in ones.
[[gnu::constructor]] void register_types() {
    for (const std::string& type : index_types()) {
        knowhere::IndexFactory::Instance().Register(type, [type](std::int32_t version, const knowhere::Object&) {
            return knowhere::Index<ReleaseNode>::Create(version, type, Element::float32);
        });
    }
}

}  // namespace
}  // namespace grand::milvus
