/* The last steps of every sensor, which a law's kernels read. Part of msafe.c.
 *
 * Over the lags, every kernel is a sum of a few shared profiles. A sensor's moments are its
 * window's products with those.
 */

static inline bool window_is_full(const msafe_window *window) {
    return window->filled == MSAFE_WINDOW;
}

/* Move on by one control step. seen: one per sensor. */
static void window_push(msafe_window *window, const float *seen) {
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
        window->ring[sensor][window->next] = seen[sensor];
    }
    window->next = (window->next + 1) % MSAFE_WINDOW;
    if (!window_is_full(window)) window->filled++;
}

static void take_moments(msafe_window *window) {
    const int oldest = window->next, before_wrap = MSAFE_WINDOW - oldest;
    for (int sensor = 0; sensor < MSAFE_SENSORS; sensor++) {
        const float *ring = window->ring[sensor];
        for (int moment = 0; moment < MSAFE_MOMENTS; moment++) {
            const float *profile = PROFILES[moment];
            window->moments[sensor][moment] = dot(profile, ring + oldest, before_wrap) +
                                              dot(profile + before_wrap, ring, oldest);
        }
    }
}
