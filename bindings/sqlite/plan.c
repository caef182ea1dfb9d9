// Tells SQLite's planner which constraints a cursor takes over. With a MATCH it is a search, and otherwise a scan of a
// range of rowids.

#include "table.h"

// A search costs no more than a look-up, or SQLite might look rows up and then try to evaluate MATCH itself.
static const double LOOKUP_COST = 1e3, RANGE_COST = 1e6, SCAN_COST = 1e12;

static bool is_key(int column) { return column == KEY || column < 0; }

// The argument that a constraint would be, or ARGUMENTS for none.
static int role(sqlite3_index_info* info, int at) {
    int column = info->aConstraint[at].iColumn;
    switch (info->aConstraint[at].op) {
        case SQLITE_INDEX_CONSTRAINT_MATCH:
            return column == VECTOR ? QUERY : ARGUMENTS;
        case SQLITE_INDEX_CONSTRAINT_LIMIT:
            return LIMIT;
        case SQLITE_INDEX_CONSTRAINT_OFFSET:
            return OFFSET;
        case SQLITE_INDEX_CONSTRAINT_GT:
        case SQLITE_INDEX_CONSTRAINT_GE:
            return is_key(column) ? LOWEST : ARGUMENTS;
        case SQLITE_INDEX_CONSTRAINT_LT:
        case SQLITE_INDEX_CONSTRAINT_LE:
            return is_key(column) ? HIGHEST : ARGUMENTS;
        case SQLITE_INDEX_CONSTRAINT_EQ:
            if (is_key(column)) return sqlite3_vtab_in(info, at, -1) ? AMONG : EQUAL;
            return column == K ? COUNT : column == BEAM ? WIDTH : column == EXACT ? EXACTLY : ARGUMENTS;
        default:
            return ARGUMENTS;
    }
}

// Passes a constraint's value to the cursor, if there is one. Unless it is `settled`, SQLite checks it again.
static void pass(sqlite3_index_info* info, int argument, int constraint, bool settled) {
    if (constraint < 0) return;
    info->idxNum |= 1 << argument;
    info->aConstraintUsage[constraint].argvIndex = __builtin_popcount((unsigned)info->idxNum);
    info->aConstraintUsage[constraint].omit = settled;
}

static void plan_search(sqlite3_index_info* info, const int* found) {
    for (int argument = QUERY; argument <= EXACTLY; ++argument) pass(info, argument, found[argument], true);
    // These only size the first page.
    if (found[COUNT] < 0 && found[LIMIT] >= 0) {
        pass(info, LIMIT, found[LIMIT], false);
        pass(info, OFFSET, found[OFFSET], false);
    }
    info->estimatedCost = LOOKUP_COST;
    info->estimatedRows = 10;
    if (found[AMONG] >= 0) {
        sqlite3_vtab_in(info, found[AMONG], 1);
        pass(info, AMONG, found[AMONG], true);
    } else if (found[EQUAL] >= 0) {
        // SQLite turns `IN (7)` and `IN (?)` into `=`, so a literal or a parameter is a filter too. A join on the rowid
        // is none. There SQLite also asks for a plan without it, which is cheaper since it searches only once.
        sqlite3_value* literal;
        pass(info, EQUAL, found[EQUAL], false);
        if (sqlite3_vtab_rhs_value(info, found[EQUAL], &literal) == SQLITE_OK) info->idxNum |= LITERAL;
        info->estimatedCost *= 1.5;
    }
    if (info->nOrderBy == 1 && info->aOrderBy[0].iColumn == DISTANCE && !info->aOrderBy[0].desc) {
        info->orderByConsumed = true;
        info->idxNum |= ORDERED;
    }
}

static void plan_scan(sqlite3_index_info* info, const int* found) {
    // SQLite runs an IN as one look-up for each value.
    int equal = found[EQUAL] >= 0 ? found[EQUAL] : found[AMONG];
    if (equal >= 0) {
        pass(info, EQUAL, equal, false);
        info->estimatedCost = LOOKUP_COST;
        info->estimatedRows = 1;
        return;
    }
    pass(info, LOWEST, found[LOWEST], false);
    pass(info, HIGHEST, found[HIGHEST], false);
    info->estimatedCost = info->idxNum ? RANGE_COST : SCAN_COST;
    info->estimatedRows = info->idxNum ? 1000 : 1000000;
    info->orderByConsumed = info->nOrderBy == 1 && is_key(info->aOrderBy[0].iColumn) && !info->aOrderBy[0].desc;
}

int plan_choose(sqlite3_vtab* base, sqlite3_index_info* info) {
    // For each argument, the last constraint that can be used here, and how many there are in all.
    int found[ARGUMENTS + 1], seen[ARGUMENTS + 1] = {0};
    for (int argument = 0; argument <= ARGUMENTS; ++argument) found[argument] = -1;
    for (int at = 0; at < info->nConstraint; ++at) {
        int argument = role(info, at);
        ++seen[argument];
        if (info->aConstraint[at].usable) found[argument] = at;
    }
    if (!seen[QUERY]) {
        plan_scan(info, found);
        return SQLITE_OK;
    }
    for (int argument = QUERY; argument <= AMONG; ++argument) {
        if (argument == LIMIT || argument == OFFSET) continue;
        if (seen[argument] > 1) {
            return fail((Table*)base, SQLITE_ERROR, "a search takes one each of MATCH, k, beam, exact and rowid IN");
        }
        // It comes from a table that is joined later. SQLite then tries another order.
        if (seen[argument] && found[argument] < 0) return SQLITE_CONSTRAINT;
    }
    plan_search(info, found);
    return SQLITE_OK;
}
