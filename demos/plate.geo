// A quarter of a 20 x 20 plate with a central hole of radius 1.
// plate.msh comes from: gmsh -2 plate.geo
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0, 0.14};
Point(3) = {10, 0, 0, 1.8};
Point(4) = {10, 10, 0, 2.2};
Point(5) = {0, 10, 0, 1.8};
Point(6) = {0, 1, 0, 0.14};
Line(1) = {2, 3};
Line(2) = {3, 4};
Line(3) = {4, 5};
Line(4) = {5, 6};
Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};
Recombine Surface{1};

Physical Curve("bottom") = {1};
Physical Curve("right") = {2};
Physical Curve("top") = {3};
Physical Curve("left") = {4};
Physical Curve("hole") = {5};
Physical Surface("plate") = {1};
Mesh.ElementOrder = 2;
