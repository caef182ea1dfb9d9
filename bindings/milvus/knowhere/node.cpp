#include "node.hpp"

#include <algorithm>
#include <cstdlib>
#include <numeric>
#include <sstream>

namespace grand::milvus {
namespace {

using knowhere::DataSet;
using knowhere::Status;

// The one entry of a serialised index: an ordinary snapshot.
constexpr const char* snapshot_name = "GRAND";

// A DataSet frees its arrays with delete[].
template <class T>
std::unique_ptr<T[]> array(std::size_t size) {
    return std::unique_ptr<T[]>(new T[size]);
}

template <class T>
Vectors slice(const void* tensor, std::size_t first, std::size_t components) {
    return Vectors(static_cast<const T*>(tensor) + first, components);
}

knowhere::DataSetPtr results(std::size_t queries, std::unique_ptr<Id[]> ids, std::unique_ptr<float[]> scores) {
    auto set = std::make_shared<DataSet>();
    set->SetRows(queries);
    set->SetIds(ids.release());
    set->SetDistance(scores.release());
    return set;
}

}  // namespace

std::vector<std::string> index_types() {
    std::vector<std::string> types{"GRAND"};
    const char* replaced = std::getenv("GRAND_MILVUS_REPLACES");
    std::string listed = replaced ? replaced : "";
    std::replace(listed.begin(), listed.end(), ',', ' ');
    std::istringstream words(listed);
    for (std::string word; words >> word;) types.push_back(word);
    return types;
}

Cursor::Cursor(Iterator pages) : pages_(std::move(pages)), page_(pages_.next(page_size)) {}

std::pair<std::int64_t, float> Cursor::Next() {
    if (!has_next()) throw std::out_of_range("GrAND's iterator has no more neighbours");
    std::pair neighbour(page_.ids[position_], page_.scores[position_]);
    if (position_ + 1 < page_.ids.size()) {
        ++position_;
    } else {
        page_ = pages_.next(page_size);
        position_ = 0;
    }
    return neighbour;
}

const Index& Node::index() const {
    if (!index_) throw Failure(Status::empty_index, "the index has been neither built nor loaded");
    return *index_;
}

Vectors Node::vectors(const DataSet& set, std::size_t first, std::size_t count) const {
    std::size_t dim = index().dim();
    if (set.GetDim() != static_cast<std::int64_t>(dim)) {
        throw Failure(Status::invalid_args,
                      "the vectors have " + std::to_string(set.GetDim()) + " dimensions; give " + std::to_string(dim));
    }
    switch (element_) {
        case Element::float16:
            return slice<Float16>(set.GetTensor(), first * dim, count * dim);
        case Element::bfloat16:
            return slice<BFloat16>(set.GetTensor(), first * dim, count * dim);
        case Element::int8:
            return slice<std::int8_t>(set.GetTensor(), first * dim, count * dim);
        default:
            return slice<float>(set.GetTensor(), first * dim, count * dim);
    }
}

// There is nothing to learn from the rows but their width and count.
Status Node::train(const DataSet& rows, const knowhere::Config& config) {
    return attempt_status("create the index", [&] {
        Options options = Config::of(config).for_build(rows.GetDim(), element_);
        options.capacity = rows.GetRows();
        index_ = Index(options);
        LOG_KNOWHERE_INFO_ << "GrAND " << grand_version() << " builds a " << type_ << " index on "
                           << index_->stats().device_name;
    });
}

Status Node::add(const DataSet& rows) {
    return attempt_status("add rows", [&] {
        Vectors added = vectors(rows);
        std::vector<Id> ids(rows.GetRows());
        std::lock_guard lock(adding_);
        std::iota(ids.begin(), ids.end(), static_cast<Id>(index_->size()));
        index_->insert(ids, added);
    });
}

Node::Result Node::search(const DataSet& queries, const knowhere::Config& config,
                          const knowhere::BitsetView& excluded) const {
    return attempt("search", [&] {
        const Config& given = Config::of(config);
        std::size_t k = given.k.value();
        // The library refuses a k past its limit before it looks at the buffers.
        std::size_t size = k > GRAND_MAX_K ? 0 : queries.GetRows() * k;
        auto ids = array<Id>(size);
        auto scores = array<float>(size);
        index().search_into(vectors(queries), k, ids.get(), scores.get(), given.for_search(excluded));
        auto set = results(queries.GetRows(), std::move(ids), std::move(scores));
        set->SetDim(k);
        return set;
    });
}

// Milvus asks for a band: better than `radius`, but not better than `range_filter`.
Node::Result Node::range_search(const DataSet& queries, const knowhere::Config& config,
                                const knowhere::BitsetView& excluded, std::optional<std::size_t> limit) const {
    return attempt("search a range", [&] {
        const Config& given = Config::of(config);
        float inner = given.range_filter.value();
        bool banded = inner != knowhere::defaultRangeFilter;
        bool ascending = index().options().metric == Metric::l2;
        SearchOptions options = given.for_search(excluded);
        options.max_results = banded ? 0 : limit.value_or(0);
        Ranges found = index().range_search(vectors(queries), given.radius.value(), options);

        auto limits = array<std::size_t>(found.limits.size());
        auto ids = array<Id>(found.ids.size());
        auto scores = array<float>(found.ids.size());
        std::size_t kept = limits[0] = 0;
        for (std::size_t query = 0; query + 1 < found.limits.size(); ++query) {
            for (std::size_t at = found.limits[query]; at < found.limits[query + 1]; ++at) {
                float score = found.scores[at];
                if (banded && (ascending ? score < inner : score > inner)) continue;
                if (limit && kept - limits[query] == *limit) break;
                ids[kept] = found.ids[at];
                scores[kept++] = score;
            }
            limits[query + 1] = kept;
        }
        auto set = results(queries.GetRows(), std::move(ids), std::move(scores));
        set->SetLims(limits.release());
        return set;
    });
}

Node::Result Node::vectors_by_id(const DataSet& ids) const {
    return attempt("read vectors", [&] {
        std::size_t row_bytes = 0;
        check(grand_index_row_bytes(index().handle(), &row_bytes));
        auto rows = array<char>(ids.GetRows() * row_bytes);
        check(grand_index_get(index().handle(), ids.GetIds(), ids.GetRows(), rows.get()));
        auto set = std::make_shared<DataSet>();
        set->SetRows(ids.GetRows());
        set->SetDim(Dim());
        set->SetTensor(static_cast<const void*>(rows.release()));
        return set;
    });
}

std::int64_t Node::Size() const {
    if (!index_) return 0;
    Stats stats = index_->stats();
    return stats.host_bytes + stats.device_bytes;
}

Status Node::Serialize(knowhere::BinarySet& binaries) const {
    return attempt_status("serialise the index", [&] {
        std::lock_guard lock(adding_);
        std::size_t capacity = index().snapshot_size();
        std::shared_ptr<std::uint8_t[]> bytes = array<std::uint8_t>(capacity);
        binaries.Append(snapshot_name, bytes, index().save_to_buffer(bytes.get(), capacity));
    });
}

Status Node::load(const knowhere::BinarySet& binaries, const knowhere::Config& config) {
    return attempt_status("load the index", [&] {
        knowhere::BinaryPtr snapshot = binaries.GetByName(snapshot_name);
        if (!snapshot) {
            throw Failure(Status::invalid_binary_set,
                          "this " + type_ + " index was built without the plugin; drop it and create it again");
        }
        adopt(Index::from_bytes(snapshot->data.get(), snapshot->size, Config::of(config).for_load()));
    });
}

// Milvus writes the serialised entry to the file, in order that it may be mapped. GrAND reads it into memory.
Status Node::load(const std::string& path, const knowhere::Config& config) {
    return attempt_status("load the index", [&] { adopt(Index::load(path, Config::of(config).for_load())); });
}

void Node::adopt(Index loaded) {
    if (loaded.options().element != element_) {
        throw Failure(Status::invalid_binary_set, "it holds another type of vector than the field's");
    }
    index_ = std::move(loaded);
    LOG_KNOWHERE_INFO_ << "GrAND " << grand_version() << " loaded a " << type_ << " index of " << index_->size()
                       << " rows on " << index_->stats().device_name;
}

}  // namespace grand::milvus
