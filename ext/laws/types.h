/* The arguments of the kernels that work out the laws of energies and of gains. */
#include <stddef.h>

enum {
    FF_PANEL = 16, /* points that are worked on together, whatever the vector width */
    FF_DEBYE_TERMS = 8,
    FF_TAIL_NODES = 2 * FF_PANEL,
    FF_CELL_NODES = 4,
    FF_MAX_KNOTS = 4096, /* of a gain. A histogram has two at each edge */
    FF_MAX_PEAKS = 32,
};

/* Constants that numerics/rules.py works out. All nodes lie from 0 to 1. */
typedef struct {
    /* Row k holds uₖ₊₁(p)/pᵏ⁺¹ of Debye's expansion, as a polynomial in p². */
    double debye[FF_DEBYE_TERMS][FF_DEBYE_TERMS + 1];
    double tail_nodes[FF_TAIL_NODES], tail_weights[FF_TAIL_NODES]; /* Gauss and Legendre's */
    double cell_nodes[FF_PANEL], cell_weights[FF_PANEL]; /* the same; the rest have no weight */
    /* Gauss and Lobatto's rule, and the weights that give the last two Legendre coefficients. */
    double lobatto_nodes[FF_PANEL], lobatto_weights[FF_PANEL], lobatto_last[2][FF_PANEL];
    /* Chebyshev's extreme points, and the series [node][degree] that is 1 at one and 0 at the rest. */
    double chebyshev_nodes[FF_PANEL], to_series[FF_PANEL][FF_PANEL];
} ff_rules;

typedef enum { FF_LOG_DENSITY, FF_LOG_TAILS, FF_LOG_INTERVAL } ff_chi_square_function;

enum { FF_U, FF_T, FF_LEAF }; /* the two axes of a table, and no axis */

/* A rectangle of a table. It is either cut in two across an axis, or is a leaf with a series. */
typedef struct ff_patch {
    double low[2], high[2];
    int axis;
    double cut;
    double error, tolerance; /* of the fit that was tried here */
    struct ff_patch *halves[2]; /* NULL until a half is asked for */
    double series[];            /* Chebyshev's: [degree in t][degree in u], or one row of that */
} ff_patch;

typedef enum {
    FF_FIXED_SIGNAL, /* X = χ²(ν, νξ)/ν, with ν = 2·shape */
    FF_GAMMA_VARIABLE, /* X is a gamma variable of mean 1 */
    FF_RICE_POWER,   /* X is the power of a Rice variable, of mean 1. `shape` is its k */
    FF_NORMAL_LOG,   /* ln X is normal, with the deviation `shape` */
    FF_UNIFORM_LOG,  /* ln X is uniform over ±`shape` */
    FF_OVER_GAIN,    /* the mean of `inner` over the law `weight` */
    FF_OVER_ATOMS,   /* the mean of `inner` over listed gains, which multiply ξ */
    FF_TABLE,        /* polynomials that stand for `inner` */
} ff_form;

/* The density of u = ln X for a positive X, as a function of u and of t = ln ξ. X is either an
 * energy over the mean noise energy at the SNR ξ, or else a gain, which does not depend on t. */
typedef struct ff_density {
    ff_form form;
    const ff_rules *rules;
    double shape, constant; /* the second is ln of a factor of a closed form */
    int scales;             /* whether the form is that of X/(1 + ξ) */

    /* Where its probability lies, which tells an integral where to look. */
    double dof;   /* of an energy; 0 for a gain */
    double width; /* about the deviation of a gain's logarithm */
    size_t knot_count, peak_count;
    const double *knots; /* a gain's two ends, and between them where to start a panel */
    const double *peaks; /* the likeliest values of ln of the gain, or of the energy's gain; rising */

    /* A mean is that of inner(u + along_u·y, t + along_t·y), over y = ln of a gain.
     * Its knots serve four pairs (along_u, along_t): (0, 1) is fading, (−1, −1) an uncertain noise
     * power, (1, 0) an estimated one, and (−1, 0) the product of two gains. */
    const struct ff_density *inner, *weight;
    double along_u, along_t;
    size_t atom_count; /* a multiple of FF_PANEL */
    const double *log_atoms, *log_weights;

    /* A table grows as it is used, also on several threads at once. */
    int is_line; /* whether it holds the one t `pinned`, and not a surface */
    double pinned;
    double depth; /* an upper tail whose log density is under −depth is far out, and may be rough */
    ff_patch **root;
    size_t *bytes;    /* counts the memory of the patches */
    size_t *failures; /* counts those for which there was none. What was read meanwhile is void */
} ff_density;
