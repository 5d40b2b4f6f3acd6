#include "store.h"

#include "echelon.h"
#include "encoder.h"
#include "packet.h"

uint32_t store_vacancy(struct store *store)
{
    while (store->tenants[store->first_vacancy])
        store->first_vacancy++;
    return store->first_vacancy;
}

static void lodge(struct store *store, uint32_t index, uint32_t place, const uint8_t *symbol)
{
    memcpy(symbol_at(store, place), symbol, store->code.symbol_size);
    store->arrivals[index].place = (uint16_t)place;
    store->tenants[place] = (uint16_t)(index + 1);
}

void store_keep(struct store *store, const struct row *row, const uint8_t *symbol)
{
    const uint32_t bits = store->code.scalar_bits, index = store->rank++;
    record_arrival(store, index, row);
    store->stats->innovative++;
    if (row->span > 1) {
        lodge(store, index, store_vacancy(store), symbol);
        return;
    }
    if (store->tenants[row->pivot])
        lodge(store, store->tenants[row->pivot] - 1u, store_vacancy(store), symbol_at(store, row->pivot));
    lodge(store, index, row->pivot, symbol);
    add_scalar(store->known, row->pivot, (uint8_t)((1u << bits) - 1), bits);
    store->stats->uncoded++;
}

void arrival_symbol(const struct store *store, const struct arrival *arrival, uint8_t *symbol)
{
    const struct row row = arrival_row(store, arrival);
    if (store->finished)
        store->stats->recoding_operations += encode_symbol(&store->code, store->symbols, &row, symbol);
    else
        memcpy(symbol, symbol_at(store, arrival->place), store->code.symbol_size);
}

bool store_sift(struct store *store)
{
    if (!store->unsifted)
        return true;
    struct echelon echelon;
    if (!echelon_init_bordered(&echelon, &store->code))
        return false;
    bool innovative[MAX_G + MOST_EXTRA];
    enum pncd_verdict verdict = PNCD_INNOVATIVE;
    for (uint32_t i = 0; i < store->unsifted && verdict != PNCD_NO_MEMORY; i++) {
        const struct row row = arrival_row(store, &store->arrivals[i]);
        verdict = echelon_add(&echelon, &store->code, &row, NULL);
        innovative[i] = verdict == PNCD_INNOVATIVE;
    }
    echelon_free(&echelon);
    if (verdict == PNCD_NO_MEMORY)
        return false;
    for (uint32_t i = 0, kept = 0; i < store->unsifted; i++)
        if (innovative[i])
            store->arrivals[kept++] = store->arrivals[i];
    store->unsifted = 0;
    return true;
}

bool store_copy_out(struct store *store, size_t first, size_t count, pncd_batch *batch)
{
    if (!store_sift(store))
        return false;
    const struct arrival *arrivals = store->arrivals + first;
    uint32_t width = 0;
    for (size_t i = 0; i < count; i++)
        width = MAX(width, arrivals[i].span - 1u);
    if (!batch_init(batch, &store->code, count, width))
        return false;
    for (size_t i = 0; i < count; i++) {
        const struct row row = arrival_row(store, &arrivals[i]);
        arrival_symbol(store, &arrivals[i], packet_write(&store->code, batch->packets + i * batch->size, &row, width));
    }
    return true;
}
