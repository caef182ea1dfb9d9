// The node in the signatures of Knowhere 2.5 (Milvus 2.5), where an index type is registered for each type of vector.

#include <knowhere/index/index_factory.h>

#include "node.hpp"

namespace grand::milvus {
namespace {

using knowhere::BitsetView;
using knowhere::DataSetPtr;
using knowhere::Status;
using Shared = std::shared_ptr<knowhere::Config>;
using Owned = std::unique_ptr<knowhere::Config>;

struct ReleaseCursor final : Cursor {
    using Cursor::Cursor;
    bool HasNext() override { return has_next(); }
};

// The unnamed flags offer Knowhere's thread pools. GrAND has its own.
struct ReleaseNode final : Node {
    using Node::Node;

    Status Train(DataSetPtr rows, Shared config, bool) override { return train(*rows, *config); }
    Status Add(DataSetPtr rows, Shared, bool) override { return add(*rows); }
    Status Deserialize(const knowhere::BinarySet& binaries, Shared config) override { return load(binaries, *config); }
    Status DeserializeFromFile(const std::string& path, Shared config) override { return load(path, *config); }
    Result GetVectorByIds(DataSetPtr ids) const override { return vectors_by_id(*ids); }
    Result GetIndexMeta(Owned) const override { return no_index_meta(); }

    Result Search(DataSetPtr queries, Owned config, const BitsetView& excluded) const override {
        return search(*queries, *config, excluded);
    }

    Result RangeSearch(DataSetPtr queries, Owned config, const BitsetView& excluded) const override {
        std::int32_t limit = Config::of(*config).range_search_k.value();
        return range_search(*queries, *config, excluded, limit < 0 ? std::nullopt : std::optional<std::size_t>(limit));
    }

    knowhere::expected<Iterators> AnnIterator(DataSetPtr queries, Owned config, const BitsetView& excluded,
                                              bool) const override {
        return iterate<ReleaseCursor>(*queries, *config, excluded);
    }

    // Milvus asks these three with no index at hand.
    static std::unique_ptr<knowhere::BaseConfig> StaticCreateConfig() { return std::make_unique<Config>(); }
    static bool StaticHasRawData(const knowhere::BaseConfig&, const knowhere::IndexVersion&) { return true; }

    // An estimate checks the options without opening the device, which a proxy may not have.
    static Status StaticConfigCheck(const knowhere::BaseConfig& config, const knowhere::IndexVersion&,
                                    std::string& message) {
        auto outcome = attempt("create the index", [&] {
            return estimate(Config::of(config).for_build(config.dim.value_or(1), Element::float32));
        });
        message = outcome.what();
        return outcome.error();
    }
};

template <class Component>
void register_type(const std::string& type, Element element, std::uint64_t feature) {
    auto create = [type, element](std::int32_t version, const knowhere::Object&) {
        return knowhere::Index<ReleaseNode>::Create(version, type, element);
    };
    knowhere::IndexFactory::Instance().Register<Component>(type, create, feature);
    knowhere::IndexStaticFaced<Component>::Instance().template RegisterStaticFunc<ReleaseNode>(type);
}

// The loader initialises libknowhere.so first, as a dependency, so these entries replace the built-in ones.
[[gnu::constructor]] void register_types() {
    for (const std::string& type : index_types()) {
        register_type<knowhere::fp32>(type, Element::float32, knowhere::feature::FLOAT32);
        register_type<knowhere::fp16>(type, Element::float16, knowhere::feature::FP16);
        register_type<knowhere::bf16>(type, Element::bfloat16, knowhere::feature::BF16);
        register_type<knowhere::int8>(type, Element::int8, knowhere::feature::INT8);
    }
}

}  // namespace
}  // namespace grand::milvus
