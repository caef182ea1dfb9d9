// A database's traffic: client threads that each send one query, insert or delete at a time, on a sliding window.
//
//     traffic BASE.u8bin QUERY.u8bin WINDOW CLIENTS WRITE_PERCENT SECONDS [grand|hnswlib BEAM]...
//
// Prints one JSON line a system, with waits in microseconds. hnswlib's delete is a tombstone, which frees no memory.

#include <grand.h>
#include <hnswlib/hnswlib.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstdio>
#include <fstream>
#include <limits>
#include <memory>
#include <numeric>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

namespace {

using Clock = std::chrono::steady_clock;
using Rows = std::vector<float>;
constexpr size_t DIM = 128, K = 10;
using Found = std::array<int64_t, K>;

Rows read_rows(const std::string& path) {
    std::ifstream file(path, std::ios::binary);
    uint32_t shape[2] = {};
    file.read(reinterpret_cast<char*>(shape), sizeof shape);
    if (shape[1] != DIM) throw std::runtime_error(path + " is not a .u8bin file of 128 columns");
    std::vector<uint8_t> bytes(size_t(shape[0]) * DIM);
    if (!file.read(reinterpret_cast<char*>(bytes.data()), bytes.size())) throw std::runtime_error(path + " is cut");
    return {bytes.begin(), bytes.end()};
}

// An index of the first rows of the base, under their positions.
struct System {
    virtual ~System() = default;
    virtual void insert(int64_t id, const float* row) = 0;
    virtual void remove(int64_t id) = 0;
    virtual Found search(const float* query) = 0;
};

class Grand : public System {
    std::unique_ptr<grand_index_t, decltype(&grand_index_free)> index{nullptr, grand_index_free};

    static void must(grand_status_t status) {
        if (status != GRAND_OK) throw std::runtime_error(grand_last_error());
    }

public:
    Grand(const Rows& base, size_t window, size_t beam) {
        grand_options_t options;
        grand_options_init(&options, sizeof options);
        options.dim = DIM;
        options.device = GRAND_DEVICE_CPU;
        options.beam = beam;
        options.capacity = window + window / 8;
        grand_index_t* made = nullptr;
        must(grand_index_create(&options, &made));
        index.reset(made);
        std::vector<int64_t> ids(window);
        std::iota(ids.begin(), ids.end(), 0);
        must(grand_index_insert(made, ids.data(), base.data(), window, nullptr, nullptr));
    }

    void insert(int64_t id, const float* row) override {
        must(grand_index_insert(index.get(), &id, row, 1, nullptr, nullptr));
    }

    void remove(int64_t id) override { must(grand_index_delete(index.get(), &id, 1, nullptr, nullptr)); }

    Found search(const float* query) override {
        Found found{};
        float scores[K];
        must(grand_index_search(index.get(), query, 1, K, nullptr, found.data(), scores));
        return found;
    }
};

class Hnswlib : public System {
    hnswlib::L2Space space{DIM};
    hnswlib::HierarchicalNSW<float> index;

public:
    Hnswlib(const Rows& base, size_t window, size_t beam) : index(&space, base.size() / DIM, 16, 100) {
        std::atomic<size_t> next{0};
        auto load = [&] {
            for (size_t id; (id = next++) < window;) index.addPoint(&base[id * DIM], id);
        };
        std::thread helper(load);
        load();
        helper.join();
        index.setEf(beam);
    }

    void insert(int64_t id, const float* row) override { index.addPoint(row, id); }

    void remove(int64_t id) override { index.markDelete(id); }

    Found search(const float* query) override {
        Found found{};
        for (auto hits = index.searchKnn(query, K); !hits.empty(); hits.pop()) {
            found[hits.size() - 1] = hits.top().second;
        }
        return found;
    }
};

struct Load {
    size_t window, clients, write_percent;
    std::chrono::duration<double> length;
};

// The live ids are those from `oldest` up to `newest`.
struct Window {
    std::atomic<size_t> oldest, newest;
};

// The microseconds of each read, and of each write.
using Waits = std::array<std::vector<float>, 2>;

Waits run_client(System& system, const Rows& base, const Rows& queries, const Load& load, Window& live, size_t client) {
    Waits waits;
    const auto start = Clock::now();
    for (size_t turn = client * 7919; live.newest + load.clients < base.size() / DIM; turn++) {
        const bool writes = turn * 37 % 100 < load.write_percent;
        const auto before = Clock::now();
        if (before - start > load.length) break;
        if (!writes) {
            system.search(&queries[turn * DIM % queries.size()]);
        } else if (waits[true].size() % 2) {
            system.remove(live.oldest++);
        } else {
            const size_t id = live.newest++;
            system.insert(id, &base[id * DIM]);
        }
        waits[writes].push_back(std::chrono::duration<float, std::micro>(Clock::now() - before).count());
    }
    return waits;
}

double recall(System& system, const Rows& base, const Rows& queries, const Window& live) {
    constexpr size_t QUERIES = 200;
    size_t hits = 0;
    for (const float* query = queries.data(); query < queries.data() + QUERIES * DIM; query += DIM) {
        std::vector<std::pair<float, int64_t>> all(K, {std::numeric_limits<float>::max(), -1});
        for (size_t id = live.oldest; id < live.newest; id++) {
            float sum = 0;
            for (size_t i = 0; i < DIM; i++) sum += (base[id * DIM + i] - query[i]) * (base[id * DIM + i] - query[i]);
            all.emplace_back(sum, id);
        }
        std::partial_sort(all.begin(), all.begin() + K, all.end());
        const Found found = system.search(query);
        for (size_t i = 0; i < K; i++) hits += std::count(found.begin(), found.end(), all[i].second);
    }
    return double(hits) / (QUERIES * K);
}

void measure(const std::string& name, System& system, const Rows& base, const Rows& queries, const Load& load) {
    Window live{0, load.window};
    std::vector<Waits> waits(load.clients);
    std::vector<std::thread> threads;
    const auto start = Clock::now();
    for (size_t client = 0; client < load.clients; client++) {
        threads.emplace_back([&, client] { waits[client] = run_client(system, base, queries, load, live, client); });
    }
    for (auto& thread : threads) thread.join();
    const double seconds = std::chrono::duration<double>(Clock::now() - start).count();

    printf(R"({"system": "%s", "clients": %zu, "writes": %zu, "recall": %.3f)", name.c_str(), load.clients,
           load.write_percent, recall(system, base, queries, live));
    size_t calls = 0;
    for (bool writes : {false, true}) {
        std::vector<float> all;
        for (const Waits& own : waits) all.insert(all.end(), own[writes].begin(), own[writes].end());
        std::sort(all.begin(), all.end());
        calls += all.size();
        if (all.empty()) continue;
        for (auto [rank, share] : {std::pair{"p50", 0.5}, {"p99", 0.99}, {"p999", 0.999}, {"max", 1.0}}) {
            printf(R"(, "%s_%s": %.0f)", writes ? "write" : "read", rank, all[size_t(share * (all.size() - 1))]);
        }
    }
    printf(", \"rate\": %.0f}\n", calls / seconds);
    fflush(stdout);
}

}  // namespace

int main(int count, char** words) try {
    const std::vector<std::string> args(words, words + count);
    if (args.size() < 9 || args.size() % 2 == 0) {
        throw std::invalid_argument("give BASE QUERY WINDOW CLIENTS WRITE_PERCENT SECONDS, then SYSTEM BEAM pairs");
    }
    const Rows base = read_rows(args[1]), queries = read_rows(args[2]);
    const Load load{std::stoul(args[3]), std::stoul(args[4]), std::stoul(args[5]),
                    std::chrono::duration<double>(std::stod(args[6]))};
    if (load.window < K || load.window >= base.size() / DIM)
        throw std::invalid_argument("the window must fit the base");
    for (size_t at = 7; at < args.size(); at += 2) {
        const size_t beam = std::stoul(args[at + 1]);
        std::unique_ptr<System> system;
        if (args[at] == "grand") system = std::make_unique<Grand>(base, load.window, beam);
        if (args[at] == "hnswlib") system = std::make_unique<Hnswlib>(base, load.window, beam);
        if (!system) throw std::invalid_argument("the systems are grand and hnswlib, not " + args[at]);
        measure(args[at], *system, base, queries, load);
    }
} catch (const std::exception& failure) {
    fprintf(stderr, "error: %s\n", failure.what());
    return 1;
}
