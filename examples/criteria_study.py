"""The first simulation of Bollen, Harden, Ray and Zavisca (2014): which criterion finds the true model?

Usage: python criteria_study.py [REPLICATIONS [JOBS]]
"""

import sys

import semsyntax

POPULATION = """
e1 =~ 1*y2 + 1*y1 + 1*y3 + 0.3*y4
e2 =~ 1*y5 + 1*y4 + 1*y6 + 0.3*y7
e3 =~ 1*y8 + 1*y7 + 1*y9 + 0.3*y6
e2 ~ 0.6*e1
e3 ~ 0.6*e2
e1 ~~ 0.49*e1; e2 ~~ 0.3136*e2; e3 ~~ 0.3136*e3
y1 ~~ 0.51*y1; y2 ~~ 0.51*y2; y3 ~~ 0.51*y3
y4 ~~ 0.2895*y4; y5 ~~ 0.51*y5; y6 ~~ 0.2895*y6
y7 ~~ 0.2895*y7; y8 ~~ 0.51*y8; y9 ~~ 0.51*y9
"""

FACTORS = "e1 =~ y2 + y1 + y3; e2 =~ y5 + y4 + y6; e3 =~ y8 + y7 + y9"
SWAPPED = "e1 =~ y5 + y1 + y3; e2 =~ y2 + y4 + y6; e3 =~ y8 + y7 + y9"
CROSS = "e1 =~ y4; e2 =~ y7; e3 =~ y6"
CHAIN = "e2 ~ e1; e3 ~ e2"
MODELS = {
    "M1": f"{FACTORS}; {CHAIN}; {CROSS}",
    "M2": f"{FACTORS}; {CHAIN}; e2 =~ y7; e3 =~ y6",
    "M3": f"{FACTORS}; {CHAIN}; e3 =~ y6",
    "M4": f"{FACTORS}; {CHAIN}",
    "M5": f"{FACTORS}; {CHAIN}; e1 =~ y4; y6 ~~ y7",
    "M6": f"{FACTORS}; {CHAIN}; {CROSS}; y6 ~~ y7",
    # The best fit of M7 has a negative disturbance variance, which a start above zero often fails to reach.
    "M7": f"{SWAPPED}; {CHAIN}; {CROSS}; e2 ~~ start(-0.03)*e2",
    "M8": f"{FACTORS}; {CHAIN}; {CROSS}; e3 ~ e1",
    "M9": f"{FACTORS}; {CHAIN}; {CROSS}; y6 ~~ y7; e3 ~ e1",
    "M10": f"{FACTORS}; {CROSS}; e1 ~~ 0*e2 + 0*e3; e2 ~~ 0*e3",
    "M11": "e1 =~ y2 + y1 + y3 + y4; e2 =~ y5 + y6 + y7 + y8 + y9; e2 ~ e1",
}
# The paper's M12, a chain of four factors, is left out: its loadings cannot be told from the paper's table.

if __name__ == "__main__":
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    jobs = int(sys.argv[2]) if len(sys.argv) > 2 else 1
    result = semsyntax.study(POPULATION, MODELS, [100, 250, 500, 1000], replications, seed=2014, jobs=jobs)
    chosen = result.selection
    print("How often each criterion picks M1")
    print(chosen[chosen.model == "M1"].pivot(index="n", columns="criterion", values="rate").round(3))
    print("\nMedian criterion minus M1's, N = 1000")
    largest = chosen[chosen.n == 1000]
    print(largest.pivot(index="model", columns="criterion", values="difference").loc[list(MODELS)].round(2))
