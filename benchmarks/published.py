"""The figures of Guo, Python and Liu (2023), doi:10.1080/13658816.2023.2266493."""

# SSR, Rand index, NMI, and the MAE of the three coefficients, at sigma = 0.1.
TABLE_1 = {
    "rectangular": {
        "KModels": (21.18, 0.9719, 0.9061, 0.0326, 0.1113, 0.1157),
        "AZP": (185.74, 0.8316, 0.5644, 0.1361, 0.6578, 0.687),
        "RegionalKModels": (319.66, 0.7962, 0.4733, 0.1277, 0.8173, 0.8398),
        "GWRSkater": (215.22, 0.8728, 0.7108, 0.1054, 0.4537, 0.4877),
        "SkaterReg": (389.89, 0.6895, 0.4428, 0.1068, 0.8737, 0.9282),
    },
    "voronoi": {
        "KModels": (22.24, 0.9731, 0.9023, 0.0385, 0.1135, 0.1053),
        "AZP": (112.54, 0.8632, 0.6814, 0.0869, 0.4465, 0.4284),
        "RegionalKModels": (215.25, 0.8452, 0.6169, 0.1048, 0.5541, 0.556),
        "GWRSkater": (213.25, 0.883, 0.6882, 0.1078, 0.4105, 0.4192),
        "SkaterReg": (283.52, 0.7435, 0.5195, 0.1011, 0.7069, 0.6743),
    },
    "arbitrary": {
        "KModels": (42.99, 0.9443, 0.8359, 0.0472, 0.2014, 0.2003),
        "AZP": (131.72, 0.8638, 0.6438, 0.0969, 0.5191, 0.5178),
        "RegionalKModels": (271.42, 0.8255, 0.5456, 0.1124, 0.6935, 0.6954),
        "GWRSkater": (260.54, 0.839, 0.606, 0.1111, 0.5401, 0.5277),
        "SkaterReg": (333.62, 0.7564, 0.4934, 0.1099, 0.7723, 0.7496),
    },
}

# Seconds on rectangular, Voronoi and arbitrary grids.
SECONDS = {
    "KModels": (6.03, 6.1, 6.06),
    "AZP": (82.58, 80.5, 66.53),
    "RegionalKModels": (28.55, 27.79, 24.86),
    "GWRSkater": (4.82, 4.64, 4.61),
    "SkaterReg": (4.76, 4.66, 4.65),
}

# SSR and Rand index at sigma = 0.2, then at sigma = 0.3.
NOISE = {
    "rectangular": {
        "KModels": (45.0, 0.9573, 84.0, 0.9349),
        "AZP": (206.26, 0.8196, 271.27, 0.8011),
        "RegionalKModels": (409.96, 0.785, 429.34, 0.7764),
        "GWRSkater": (266.9, 0.8532, 289.08, 0.8435),
        "SkaterReg": (417.81, 0.6738, 453.89, 0.6703),
    },
    "voronoi": {
        "KModels": (44.98, 0.9609, 82.44, 0.95),
        "AZP": (162.54, 0.836, 190.82, 0.8267),
        "RegionalKModels": (294.52, 0.8082, 317.06, 0.8024),
        "GWRSkater": (223.57, 0.8826, 259.18, 0.874),
        "SkaterReg": (292.25, 0.7662, 327.13, 0.7379),
    },
    "arbitrary": {
        "KModels": (66.93, 0.9334, 105.53, 0.9165),
        "AZP": (185.93, 0.8432, 231.8, 0.8299),
        "RegionalKModels": (302.98, 0.8255, 366.67, 0.8072),
        "GWRSkater": (287.5, 0.8425, 330.19, 0.8352),
        "SkaterReg": (360.64, 0.7327, 379.49, 0.747),
    },
}

# SSR on z-scores, with five regimes.
GEORGIA = {
    "KModels": 25.02,
    "AZP": 28.18,
    "RegionalKModels": 30.73,
    "GWRSkater": 49.29,
    "SkaterReg": 40.80,
}
KING_COUNTY = {"KModels": 2950.58, "SkaterReg": 3514.78}
