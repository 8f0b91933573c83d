// Two blocks side by side, "a" and "b", 1 m wide in all, in regular triangles. With a depth, in tetrahedra.
DefineConstant[ nx = 2, ny = 4, x0 = 0, depth = 0 ];
For i In {0:2}
  Point(1 + i) = {x0 + i / 2, 0, 0}; Point(4 + i) = {x0 + i / 2, 1, 0};
  Line(1 + i) = {1 + i, 4 + i};
EndFor
Line(4) = {1, 2}; Line(5) = {2, 3}; Line(6) = {4, 5}; Line(7) = {5, 6};
Curve Loop(1) = {4, 2, -6, -1}; Plane Surface(1) = {1};
Curve Loop(2) = {5, 3, -7, -2}; Plane Surface(2) = {2};
Transfinite Curve{1:3} = ny + 1; Transfinite Curve{4:7} = nx + 1; Transfinite Surface{1, 2};
If (depth == 0)
  Physical Surface("a") = {1}; Physical Surface("b") = {2};
  Physical Curve("left") = {1}; Physical Curve("right") = {3};
  Physical Curve("bottom") = {4, 5}; Physical Curve("top") = {6, 7};
  Physical Curve("top_a") = {6}; Physical Curve("top_b") = {7};
Else
  a[] = Extrude {0, 0, depth} { Surface{1}; Layers{ny}; };
  b[] = Extrude {0, 0, depth} { Surface{2}; Layers{ny}; };
  Physical Volume("a") = {a[1]}; Physical Volume("b") = {b[1]};
  Physical Surface("left") = {a[5]}; Physical Surface("right") = {b[3]};
  Physical Surface("bottom") = {a[2], b[2]}; Physical Surface("top") = {a[4], b[4]};
  Physical Surface("top_a") = {a[4]}; Physical Surface("top_b") = {b[4]};
EndIf
