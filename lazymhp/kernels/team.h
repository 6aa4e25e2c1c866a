/* The threads of the kernels. A caller works through the items of a job, and helpers take what they can.
 *
 * OpenMP is not used because its barrier waits for every thread, also for one that the system is not running,
 * and how it waits is one setting for the whole process. Here nobody waits for a helper that took no item. */
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <time.h>

/* Longer than the Python between two steps of an epoch, and far shorter than a slice of the scheduler. */
#define SPIN_NANOSECONDS 200000
#define SEAT_SHIFT 48

typedef void (*Work)(void *job, Py_ssize_t item, int thread);

typedef struct {
    /* The threads allowed, above SEAT_SHIFT, and the shares not yet taken. Taking one pins the fields below. */
    _Atomic uint64_t offer;
    _Atomic Py_ssize_t unfinished;
    Work work;
    void *job;
    Py_ssize_t items, at_once, shares;
    pthread_mutex_t lock; /* only for going to sleep, and for these counts */
    pthread_cond_t has_work, is_done;
    int hired, seated, members, is_dismissed;
} Team;

static pthread_key_t own_team; /* each calling thread has one, so callers never wait for each other */

#ifdef __linux__
static cpu_set_t helper_cores; /* empty: helpers run where their caller may */
static void allow_core(int core) { CPU_SET(core, &helper_cores); }
static void move_to_allowed_cores(void) {
    if (CPU_COUNT(&helper_cores)) sched_setaffinity(0, sizeof helper_cores, &helper_cores);
}
#else
static void allow_core(int core) { (void)core; }
static void move_to_allowed_cores(void) {}
#endif

static int is_open_to(uint64_t offer, int thread) {
    return offer << (64 - SEAT_SHIFT) && (int)(offer >> SEAT_SHIFT) > thread;
}

/* The caller waits for the job to end, and a helper for the next to begin. */
static int may_go_on(Team *team, int thread) {
    return thread ? is_open_to(team->offer, thread) : team->unfinished == 0;
}

static int64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * (int64_t)1000000000 + now.tv_nsec;
}

/* Returns false once the team is dismissed. */
static int wait_for_turn(Team *team, int thread) {
    for (int64_t end = nanoseconds() + SPIN_NANOSECONDS; nanoseconds() < end;) {
        if (may_go_on(team, thread)) return 1;
#ifdef __x86_64__
        __builtin_ia32_pause();
#endif
    }
    pthread_mutex_lock(&team->lock);
    while (!may_go_on(team, thread) && !team->is_dismissed)
        pthread_cond_wait(thread ? &team->has_work : &team->is_done, &team->lock);
    int goes_on = !team->is_dismissed;
    pthread_mutex_unlock(&team->lock);
    return goes_on;
}

static void wake(Team *team, pthread_cond_t *sleepers) {
    pthread_mutex_lock(&team->lock); /* whoever has decided to sleep is asleep after this */
    pthread_mutex_unlock(&team->lock);
    pthread_cond_broadcast(sleepers);
}

static void take_shares(Team *team, int thread) {
    uint64_t offer = team->offer;
    while (is_open_to(offer, thread)) {
        if (!atomic_compare_exchange_weak(&team->offer, &offer, offer - 1)) continue;
        Py_ssize_t left = offer & (((uint64_t)1 << SEAT_SHIFT) - 1), first = (team->shares - left) * team->at_once;
        for (Py_ssize_t item = first; item < first + team->at_once && item < team->items; item++)
            team->work(team->job, item, thread);
        if (--team->unfinished == 0 && thread) wake(team, &team->is_done);
        offer = team->offer;
    }
}

/* The caller leaves when its thread ends, and the helpers follow. The last one frees the team. */
static void leave(void *which) {
    Team *team = which;
    pthread_mutex_lock(&team->lock);
    team->is_dismissed = 1;
    pthread_cond_broadcast(&team->has_work);
    int is_last = --team->members == 0;
    pthread_mutex_unlock(&team->lock);
    if (is_last) free(team);
}

static void *serve(void *which) {
    Team *team = which;
    move_to_allowed_cores();
    pthread_mutex_lock(&team->lock);
    int thread = ++team->seated;
    pthread_mutex_unlock(&team->lock);
    while (wait_for_turn(team, thread)) take_shares(team, thread);
    leave(team);
    return NULL;
}

/* Where the system allows no more threads, those that there are do all the work. */
static void hire(Team *team, int helpers) {
    sigset_t all, before;
    pthread_t helper;
    sigfillset(&all); /* signals must reach Python's threads */
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_mutex_lock(&team->lock);
    while (team->hired < helpers && pthread_create(&helper, NULL, serve, team) == 0) {
        pthread_detach(helper);
        team->hired++, team->members++;
    }
    pthread_mutex_unlock(&team->lock);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static Team *find_team(void) {
    Team *team = pthread_getspecific(own_team);
    if (team || !(team = calloc(1, sizeof(Team)))) return team;
    pthread_mutex_init(&team->lock, NULL);
    pthread_cond_init(&team->has_work, NULL);
    pthread_cond_init(&team->is_done, NULL);
    team->members = 1;
    pthread_setspecific(own_team, team);
    return team;
}

static void run_job(Work work, void *job, Py_ssize_t items, int threads, Py_ssize_t at_once) {
    Py_ssize_t shares = (items + at_once - 1) / at_once;
    if (threads > shares) threads = (int)shares;
    Team *team = threads > 1 ? find_team() : NULL;
    if (!team) {
        for (Py_ssize_t item = 0; item < items; item++) work(job, item, 0);
        return;
    }
    if (team->hired < threads - 1) hire(team, threads - 1);
    team->work = work, team->job = job, team->items = items, team->at_once = at_once, team->shares = shares;
    team->unfinished = shares;
    team->offer = (uint64_t)threads << SEAT_SHIFT | shares;
    wake(team, &team->has_work);
    take_shares(team, 0);
    wait_for_turn(team, 0);
}

/* A forked child has none of the helpers, and hires its own. */
static void forget_team(void) { pthread_setspecific(own_team, NULL); }

static int prepare_teams(void) {
    return pthread_key_create(&own_team, leave) || pthread_atfork(NULL, NULL, forget_team);
}
