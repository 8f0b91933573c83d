// The section of a tube with a round bore, in metres. Its outside is r = radius (1 + waist cos 2θ), which is
// hollow at the top and the bottom when waist is over 0.2.
DefineConstant[ radius = 0.02, waist = 0.3, bore = 0.006, size = 0.001 ];

// Curves end at every eighth of a turn, so that a vertex lies at the far left, where arc length starts.
count = 160;
For i In {0 : count - 1}
  angle = 2 * Pi * i / count;
  r = radius * (1 + waist * Cos(2 * angle));
  Point(i + 1) = {r * Cos(angle), r * Sin(angle), 0, size / 2};
EndFor
For i In {0 : 7}
  Spline(i + 1) = {i * count / 8 + 1 : (i + 1) * count / 8, ((i + 1) * count / 8) % count + 1};
EndFor

Point(200) = {0, 0, 0, size};
For i In {0 : 3}
  Point(201 + i) = {bore * Cos(i * Pi / 2), bore * Sin(i * Pi / 2), 0, size / 4};
EndFor
For i In {0 : 3}
  Circle(11 + i) = {201 + i, 200, 201 + (i + 1) % 4};
EndFor

Curve Loop(1) = {1 : 8};
Curve Loop(2) = {11 : 14};
Plane Surface(1) = {1, 2};

Physical Surface("tube") = {1};
Physical Curve("bore") = {11 : 14};
Physical Curve("outside") = {1 : 8};
// Parts of the outside.
Physical Curve("right") = {8, 1};
Physical Curve("top") = {2, 3};
Physical Curve("left") = {4, 5};
Physical Curve("bottom") = {6, 7};
