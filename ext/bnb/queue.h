/* The nodes still to explore, in a binary heap with the lowest bound on top. */

static size_t node_bytes(const search *s)
{
    return sizeof(node) + s->problem->sensors * 2 * sizeof(uint16_t);
}

static void load_domains(search *s, const node *n)
{
    for (size_t i = 0; i < s->problem->sensors; i++) {
        curve *c = s->curves + i;
        c->lo = c->rank[n->ends[i][0]];
        c->hi = c->rank[n->ends[i][1]];
    }
}

static void save_domains(const search *s, node *n)
{
    for (size_t i = 0; i < s->problem->sensors; i++) {
        const curve *c = s->curves + i;
        n->ends[i][0] = c->name[c->lo];
        n->ends[i][1] = c->name[c->hi];
    }
}

/* A node that is given up still counts in the bound. */
static void abandon(search *s, const node *n) { s->stuck = lesser(s->stuck, n->bound); }

/* Queues a copy of `parent` with the current domains. */
static void push(search *s, const node *parent)
{
    if (s->waiting == s->queue_room) {
        const size_t room = 2 * s->queue_room + 64;
        node **queue = grow(s, s->queue, s->queue_room * sizeof *queue, room * sizeof *queue);
        if (queue) {
            s->queue = queue;
            s->queue_room = room;
        }
    }
    node *n = s->waiting < s->queue_room ? grow(s, NULL, 0, node_bytes(s)) : NULL;
    if (!n) {
        abandon(s, parent);
        return;
    }
    *n = *parent;
    save_domains(s, n);
    size_t at = s->waiting++;
    for (; at > 0 && n->bound <= s->queue[(at - 1) / 2]->bound; at = (at - 1) / 2)
        s->queue[at] = s->queue[(at - 1) / 2];
    s->queue[at] = n;
}

static node *pop(search *s)
{
    node *top = s->queue[0], *last = s->queue[--s->waiting];
    size_t at = 0;
    for (size_t child = 1; child < s->waiting; at = child, child = 2 * at + 1) {
        child += child + 1 < s->waiting && s->queue[child + 1]->bound < s->queue[child]->bound;
        if (last->bound <= s->queue[child]->bound)
            break;
        s->queue[at] = s->queue[child];
    }
    s->queue[at] = last;
    return top;
}

static void release(search *s, node *n)
{
    s->bytes -= node_bytes(s);
    free(n);
}
