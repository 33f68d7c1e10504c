"""The libraries (HiGHS, SCIP and the licensed ones), and the scaling that brings a problem within their tolerances."""
