// Half the section of a disc, in metres, for axisymmetric = true: x is the radius and y runs along the axis.
DefineConstant[ radius = 0.04, thickness = 0.008, size = 0.002 ];

// The cells are finer at the face, where the heat enters.
Point(1) = {0, 0, 0, size};
Point(2) = {radius, 0, 0, size};
Point(3) = {radius, thickness, 0, size / 2};
Point(4) = {0, thickness, 0, size / 2};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1, 2, 3, 4};
Plane Surface(1) = {1};

Physical Surface("disc") = {1};
Physical Curve("back") = {1};
Physical Curve("rim") = {2};
Physical Curve("face") = {3};
