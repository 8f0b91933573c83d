// The section of a cylinder of tissue, in millimetres: x is the radius and y the depth below the skin.
DefineConstant[ h = 0.8 ];
radius = 30;
depth = 25;
Point(1) = {0, 0, 0, h};
Point(2) = {radius, 0, 0, 5 * h};
Point(3) = {radius, depth, 0, 10 * h};
Point(4) = {0, depth, 0, 5 * h};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Physical Surface("tissue") = {1};
Physical Curve("skin") = {1};
